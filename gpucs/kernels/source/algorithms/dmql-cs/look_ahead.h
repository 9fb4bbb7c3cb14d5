// The Q-learning look-ahead of DMQL-CS (Algorithm 2). Equation numbers are the paper's.
//
// Each nest has three branches, one for each first strategy. A branch flies with all three strategies at every further
// depth, and keeps one child. Nests need nothing of each other here, so they go in tiles that fit the fastest memory.
#pragma once
#include "moves/dmql.h"
#include "run.h"

struct LookAhead : Run {
  using Run::Run;

  const Row leader = Row::take(workspace);                           // the best nest, as the generation began
  real* const step_sizes = workspace.take<real>(count * STRATEGIES); // [nest, strategy]
  int* const winners = workspace.take<int>(count);                   // the strategy whose branch has the largest Q

  // Moves each nest to the best point of its winning branch.
  INLINE void look_ahead() {
    find_step_sizes();
    const Random first_draws = random;
    for (int first = 0; first < count; first += given.tile) {
      random = first_draws;
      const int size = min<int>(given.tile, count - first);
      start_branches(first, size);
      real discount = 1;
      for (int depth = 1; depth < settings.lookahead; depth++) {
        discount *= params.gamma;
        extend_branches(first, size, depth);
        keep_children(size, discount);
      }
      follow_winners(first, size);
    }
  }

private:
  struct Branch {
    real q;
    real value, least; // of its last point, and of its best one
    int last, best;    // the rows of `points` that hold those
  };

  // Of one tile: a row for each branch's best point so far, and then three rows for its children.
  const int first_child = given.tile * STRATEGIES;
  const Rows points = Rows::take(workspace, first_child*(settings.lookahead > 1 ? 1 + STRATEGIES : 1));
  real* const point_values = workspace.take<real>(first_child * STRATEGIES);
  real* const gumbel_noise = workspace.take<real>(first_child * STRATEGIES);
  Branch* const branches = workspace.take<Branch>(first_child); // [nest, first strategy]

  INLINE void find_step_sizes() {
    const Row best_nest = nests[argmin(values, count)];
    real* const squared_distances = trial_values;
    for_rows(count, [&](int nest) {
      if (nest == 0) leader.copy(best_nest);
      const real sum = sum_coordinates([&](int at) { return square(nests[nest][at] - best_nest[at]); });
      once_in_row([&] { squared_distances[nest] = sum; });
    });
    const real farthest = max_of(squared_distances, count);
    for_each(count, [&](int nest) {
      const real distance = max(sqrt(squared_distances[nest] / farthest), real(0)); // 0 where all nests coincide
      UNROLL(3)
      for (int strategy = 0; strategy < STRATEGIES; strategy++)
        step_sizes[nest * STRATEGIES + strategy] =
            step_size(strategy, params.step_min, params.step_max, progress, distance);
    });
  }

  // What every flight reads.
  struct Frame {
    PreloadedRow<> low, high, leader;
  };

  // Within `for_rows`: one flight with each strategy. Their noise is `count` rows apart, from `index` on. The parent
  // may be one of the rows that are flown to.
  INLINE void fly_three_ways(Rows flown, Row parent, int nest, Noise levy, int index, const Frame& frame) const {
    const NoiseRow noise[] = {levy[index], levy[index + count], levy[index + 2 * count]};
    const real* own_sizes = step_sizes + nest * STRATEGIES;
    const real sizes[] = {own_sizes[0], own_sizes[1], own_sizes[2]};
    const PreloadedRow<> own = parent.data;
    for_coordinates([&](int at) {
      const vreal steps[] = {noise[0][at], noise[1][at], noise[2][at]};
      const vreal start = own[at];
      const vreal lowest = frame.low[at];
      const vreal highest = frame.high[at];
      const vreal away = start - frame.leader[at];
      UNROLL(3)
      for (int strategy = 0; strategy < STRATEGIES; strategy++)
        store(flown[strategy].data + at, clamp(steps[strategy] * sizes[strategy] * away + start, lowest, highest));
    });
  }

  // The torch step evaluates [depth, branch, strategy, nest], and has `before` points for each nest before these.
  template <unsigned per_nest> struct TileOrder {
    int count, first, before;
    INLINE int turn_of(unsigned point) const { return (before + point % per_nest) * count + first + point / per_nest; }
    INLINE int point_of(int turn) const { return (turn % count - first) * per_nest + turn / count - before; }
  };

  CPU_NOINLINE void start_branches(int first, int size) {
    const Noise levy = random.levy(STRATEGIES * count);
    const Frame frame{box.low.data, box.high.data, leader.data};
    for_rows(size, [&](int index) {
      fly_three_ways(points.from(index * STRATEGIES), nests[first + index], first + index, levy, first + index, frame);
    });
    evaluate(points, point_values, size * STRATEGIES, TileOrder<STRATEGIES>{count, first, 0});
    for_each(size * STRATEGIES, [&](int branch) {
      const real value = point_values[branch];
      branches[branch] = {values[first + unsigned(branch) / STRATEGIES] - value, value, value, branch, branch};
    });
  }

  CPU_NOINLINE void extend_branches(int first, int size, int depth) {
    constexpr int CHILDREN = STRATEGIES * STRATEGIES; // of one nest
    const Noise levy = random.levy(CHILDREN * count);
    const Noise gumbel = random.gumbel(CHILDREN);
    const Rows children = points.from(first_child);
    const Frame frame{box.low.data, box.high.data, leader.data};
    for_rows(size * STRATEGIES, [&](unsigned number) {
      const int nest = first + number / STRATEGIES;
      Branch& branch = branches[number];
      if (depth > 1)
        points[number].copy_if(branch.best == branch.last, points[branch.last]); // before it is overwritten
      const int noise_row = number % STRATEGIES * STRATEGIES * count + nest;
      fly_three_ways(children.from(number * STRATEGIES), points[branch.last], nest, levy, noise_row, frame);
    });
    for_rows(CHILDREN, [&](int child) {
      const real* noise = gumbel.row(child) + first;
      for_in_row(size, [&](int index) { gumbel_noise[index * CHILDREN + child] = read_once(noise + index); });
    });
    const int before = STRATEGIES + CHILDREN * (depth - 1);
    evaluate(children, point_values, size * CHILDREN, TileOrder<CHILDREN>{count, first, before});
  }

  // Of equal points along a branch, the later is its best.
  CPU_NOINLINE void keep_children(int size, real discount) {
    const real temperature = params.temperature;
    for_each(size * STRATEGIES, [&](unsigned number) {
      const int eldest = number * STRATEGIES;
      const int child = eldest + boltzmann(point_values + eldest, gumbel_noise + eldest, temperature);
      const real value = point_values[child];
      Branch& branch = branches[number];
      branch.q += discount * (branch.value - value); // Eq. 14
      branch.value = value;
      branch.last = first_child + child;
      branch.best = number + (value <= branch.least) * (branch.last - number);
      branch.least = min(value, branch.least);
    });
  }

  CPU_NOINLINE void follow_winners(int first, int size) {
    for_rows(size, [&](int index) {
      const int nest = first + index;
      const Branch* own = branches + index * STRATEGIES;
      const real q[] = {max(own[0].q, -INF), max(own[1].q, -INF), max(own[2].q, -INF)}; // NaN is the worst
      const int winner = max<int>(q[1] > q[0], 2 * (q[2] > max(q[0], q[1])));
      const real least = min(own[winner].least, values[nest]);
      nests[nest].copy_if(own[winner].least <= values[nest], points[own[winner].best]);
      once_in_row([&] {
        values[nest] = least;
        winners[nest] = winner;
      });
    });
  }
};
