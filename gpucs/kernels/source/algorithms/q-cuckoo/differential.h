// The differential move, after L-SRTDE. algorithms/q_cuckoo/differential.py is its reference.
#pragma once
#include "algorithms/q-cuckoo/indexed_rows.h"
#include "moves/crossover.h"
#include "run.h"
#include "sorter.h"

struct Differential : Run {
  using Run::Run;

  static INLINE int offspring_of(int population) {
    return max<int>(min<int>(population, MIN_OFFSPRING), population / NESTS_PER_OFFSPRING);
  }

  const int offspring = offspring_of(count); // λ
  const Sorter<real> sorter{workspace, count};
  const Row spread = Row::take(workspace);

  IndexedRows nests{workspace, count, offspring};
  IndexedRows newest{workspace, count, offspring};
  real* newest_values = nullptr;
  real success_rate = 0;
  real crossover_rate = 0;

  // Every generation takes these draws, whichever move it makes.
  struct DifferentialDraws {
    Draws picks; // [r1, p, r2, r3][λ]
    Noise normal, places;
    BinomialCrossover crossover;
  };

  INLINE DifferentialDraws differential_draws() {
    return {
        random.draws(4 * offspring), random.normal(2), random.coarse_uniform(offspring), {random, offspring, box.dim}};
  }

  // Draws the parents and the differences, and measures the spread by those.
  CPU_NOINLINE void draw_differences(Draws picks, int size) const {
    const int* order = sorter.argsort(newest_values, size);
    for_vectors(offspring, [&](int first) {
      const vreal r2 = by_lane(first, [&](int trial) { return picks.uniform(2 * offspring + trial); });
      const real decay = exp(real(-SELECTIVE_PRESSURE)) - 1;
      store(gains + first, log(1 + r2 * decay) * (size * (real(-1) / SELECTIVE_PRESSURE)));
    });
    for_rows(offspring, [&](int trial) {
      const Row good = newest[order[min<int>(gains[trial], size - 1)]];
      const Row other = nests[int(picks.uniform(3 * offspring + trial) * size)];
      differences[trial].fill([&](int at) { return good[at] - other[at]; });
    });
    for_rows(1, [&](int) {
      const auto squared_share = [&](int trial, int at) { return square(differences[trial][at] * box.per_width[at]); };
      spread.fill_with_sum(offspring, squared_share,
                           [&](int, vreal sum) { return sqrt(sum * (real(0.5) / offspring)); });
    });
  }

  CPU_NOINLINE void make_trials(const DifferentialDraws& drawn, int size) const {
    const real mean_f = F_BASE + F_RANGE * tanh(F_GAIN * success_rate);
    const int leaders = max<int>(LEADER_SHARE * size * exp(-LEADER_DECAY * success_rate), 2);
    for_rows(offspring, [&](int trial) {
      const int r1 = drawn.picks.uniform(trial) * size;
      const Row parent = newest[r1];
      const Row leader = nests[int(drawn.picks.uniform(offspring + trial) * leaders)];
      const Row difference = differences[trial];
      const Row point = trials[trial];
      const NoiseRow place = drawn.places[trial];
      const bool has_no_value = newest_values[r1] == INF;
      const real f = has_no_value ? INF - INF : mean_f + F_DEVIATION * drawn.normal.at(0, trial); // NaN is redrawn
      const real cr = has_no_value ? 1 : crossover_rate + CR_DEVIATION * drawn.normal.at(1, trial);
      drawn.crossover.cross(point, parent, trial, cr, [&](int at) {
        const vreal mutant = parent[at] + (leader[at] - parent[at] + difference[at]) * f;
        const vreal anywhere = box.scale(place[at], at);
        return box.clip(mutant, at) == mutant ? mutant : anywhere;
      });
      const real changed = sum_coordinates([&](int at) { return point[at] != parent[at] ? splat(1) : splat(0); });
      once_in_row([&] {
        parent_values[trial] = newest_values[r1];
        crossed[trial] = changed;
      });
    });
  }

  // Returns the trials' mean gain in rank, as a share of `size`.
  CPU_NOINLINE real select_trials(int size) {
    for_rows(offspring, [&](int trial) {
      if (succeeds(trial)) {
        nests[count + trial].copy(trials[trial]);
        newest[count + trial].copy(trials[trial]);
      }
      once_in_row(
          [&] { gains[trial] = min(max(parent_values[trial] - trial_values[trial], real(0)), LARGEST_FINITE); });
    });
    const auto ranks_gained = [&](int trial) {
      const auto rank = [&](real value) { return search_sorted(values, count, value, false); };
      return gains[trial] > 0 ? rank(parent_values[trial]) - rank(trial_values[trial]) : 0;
    };
    const int gained = reduce(offspring, 0, ranks_gained, [](int x, int y) { return x + y; });
    const int successes = count_if(offspring, [&](int trial) { return succeeds(trial); });
    adapt_rates(successes, size);
    if (successes) {
      join_newest(successes);
      join_best();
    }
    return gained / (real(offspring) * size);
  }

  INLINE bool has_converged(int size) const {
    const bool is_level = values[0] == values[size - 1];
    const bool has_value = values[0] < INF;
    return (max_of(spread.data, box.dim) <= CONVERGED_SPREAD || is_level) && has_value;
  }

private:
  const Rows differences = Rows::take(workspace, offspring);
  real* const parent_values = workspace.take<real>(offspring);
  real* const crossed = workspace.take<real>(offspring); // coordinates
  real* const gains = workspace.take<real>(offspring);

  INLINE bool succeeds(int trial) const { return trial_values[trial] <= parent_values[trial]; }

  INLINE void adapt_rates(int successes, int size) {
    const auto add = [](real x, real y) { return x + y; };
    const real per_gain = 1 / max(max_of(gains, offspring), SMALLEST_NORMAL);
    const auto weighted = [&](int trial) { return gains[trial] * per_gain * crossed[trial]; };
    const real total = reduce(offspring, real(0), weighted, add);
    const real squares = reduce(offspring, real(0), [&](int trial) { return weighted(trial) * crossed[trial]; }, add);
    const real turnover = min<real>(real(offspring) / size, 1);
    success_rate += turnover * (real(successes) / offspring - success_rate);
    if (total > 0) crossover_rate += CR_LEARNING_RATE * turnover * (squares / (total * box.dim) - crossover_rate);
  }

  // The successful trials go in front, and the oldest members drop out.
  INLINE void join_newest(int successes) {
    const int* order = sorter.sort(offspring, [&](int trial) { return real(!succeeds(trial)); }).order;
    for_each(count, [&](int member) { newest.move(member, member + successes, newest_values[member]); });
    for_each(offspring, [&](int rank) {
      newest.move(count + order[rank], rank < successes ? rank : count + rank, trial_values[order[rank]]);
    });
    newest.finish_moves(newest_values);
  }

  // A merge of two sorted lists, in which the nests win ties.
  INLINE void join_best() {
    const auto sorted = sorter.sort(offspring, [&](int trial) { return succeeds(trial) ? trial_values[trial] : INF; });
    for_each(count, [&](int nest) {
      nests.move(nest, nest + search_sorted(sorted.keys, offspring, values[nest], false), values[nest]);
    });
    for_each(offspring, [&](int rank) {
      const real value = sorted.keys[rank];
      nests.move(count + sorted.order[rank], rank + search_sorted(values, count, value, true), value);
    });
    nests.finish_moves(values);
  }
};
