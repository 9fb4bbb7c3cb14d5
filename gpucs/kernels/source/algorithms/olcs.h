// Cuckoo search with orthogonal learning on an L9(3^4) array. algorithms/olcs.py is its reference.
#pragma once
#include "moves/cuckoo.h"

struct Algorithm : CuckooSearch {
  using CuckooSearch::CuckooSearch;

  static constexpr int FACTORS = 4;
  static constexpr int LEVELS = 3;
  static constexpr int EXPERIMENTS = 9;
  const int gaps = max(box.dim - 1, 1); // between coordinates
  const Shuffler gap_shuffler{workspace, gaps};
  const Rows experiments = Rows::take(workspace, EXPERIMENTS + 1); // the last is predicted by factor analysis
  real* const results = workspace.take<real>(EXPERIMENTS + 1);
  const Row lowest = Row::take(workspace);
  const Row half_width = Row::take(workspace);
  const Row factors = Row::take(workspace); // that each coordinate belongs to

  INLINE int64 evaluations(int64 population) const { return 2 * population + EXPERIMENTS + 1; }

  INLINE void step() {
    cuckoo_moves(params.step, params.pa);
    const int* picked = first_shuffler.permutation(random, count);
    const int learner = picked[0];
    design(nests[learner], nests[picked[1]], nests[picked[2]]);
    for_rows(EXPERIMENTS, [&](int row) { mix(row, [&](int factor) { return level(row, factor); }); });
    evaluate(experiments, results, EXPERIMENTS);
    for_rows(1, [&](int) { mix(EXPERIMENTS, [&](int factor) { return best_level(factor); }); });
    evaluate(experiments.from(EXPERIMENTS), results + EXPERIMENTS, 1);

    const int winner = argmin(results, EXPERIMENTS + 1);
    for_rows(1, [&](int) {
      if (!(results[winner] <= values[learner])) return;
      nests[learner].copy(experiments[winner]);
      once_in_row([&] { values[learner] = results[winner]; });
    });
  }

  // The levels lie between the learner and its guide. Random cuts divide the coordinates into the factors.
  INLINE void design(Row learner, Row first, Row second) {
    const Draws weights = random.draws(2);
    const int* cuts = gap_shuffler.permutation(random, gaps);
    const Row leader = nests[argmin(values, count)];
    for_rows(1, [&](int) {
      for_coordinates([&](int at) {
        const vreal toward_best = learner[at] + weights.uniform(0) * (leader[at] - learner[at]);
        const vreal guide = box.clip(toward_best + weights.uniform(1) * (first[at] - second[at]), at);
        store(lowest.data + at, min(learner[at], guide));
        store(half_width.data + at, fabs(learner[at] - guide) / 2);
        vreal factor = splat(0);
        for (int cut = 0; cut < min(FACTORS - 1, gaps); cut++)
          factor += iota(at) > real(cuts[cut]) ? splat(1) : splat(0);
        store(factors.data + at, factor);
      });
    });
  }

  // The orthogonal array.
  static INLINE int level(int row, int factor) {
    const int slow = row / LEVELS;
    return (factor == 0 ? slow : (factor - 1) * slow + row) % LEVELS;
  }

  INLINE int best_level(int factor) const {
    real sums[LEVELS] = {};
    UNROLL(9)
    for (int row = 0; row < EXPERIMENTS; row++) sums[level(row, factor)] += results[row];
    return sums[2] < min(sums[0], sums[1]) ? 2 : sums[1] < sums[0];
  }

  template <class Level> INLINE void mix(int row, Level level_of) const {
    const vreal levels[] = {splat(level_of(0)), splat(level_of(1)), splat(level_of(2)), splat(level_of(3))};
    experiments[row].fill([&](int at) {
      const vreal factor = factors[at];
      const vreal own = factor < 2 ? (factor == 0 ? levels[0] : levels[1]) : (factor == 2 ? levels[2] : levels[3]);
      return box.clip(lowest[at] + half_width[at] * own, at);
    });
  }
};
