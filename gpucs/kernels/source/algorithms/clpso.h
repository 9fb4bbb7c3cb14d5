// CLPSO. The nests are the personal bests. algorithms/clpso.py is its reference.
#pragma once
#include "moves/swarm.h"
#include "run.h"
#include "sorter.h"

struct Algorithm : Run {
  using Run::Run;

  Rows positions = {};
  Rows velocities = {};
  int64* exemplars = nullptr; // [nest, coordinate]
  real* stalled = nullptr;

  const Sorter<real> sorter{workspace, count};
  real* const learning_chances = workspace.take<real>(count);

  INLINE int64 evaluations(int64 population) const { return population; }

  INLINE void prepare() const {
    for_each(count, [&](int nest) {
      const real share = expm1(CHANCE_GROWTH * real(nest) / (count - 1)) / expm1(real(CHANCE_GROWTH));
      learning_chances[nest] = MIN_CHANCE + CHANCE_RANGE * share;
    });
  }

  INLINE void step() {
    refresh_exemplars();
    const Noise weights = random.coarse_uniform(count);
    const real inertia = params.inertia;
    const real attraction = params.attraction;
    for_rows(count, [&](int nest) {
      const Row position = positions[nest];
      const Row velocity = velocities[nest];
      const NoiseRow weight = weights[nest];
      const int64* own = exemplars + nest * box.dim;
      velocity.fill([&](int at) {
        const vreal followed = by_lane(at, [&](int each) { return nests[each < box.dim ? own[each] : 0].data[each]; });
        return limit_speed(weight[at] * (followed - position[at]) * attraction + inertia * velocity[at], box, at);
      });
      position.fill([&](int at) { return position[at] + velocity[at]; });
      trials[nest].fill([&](int at) { return box.clip(position[at], at); });
    });
    evaluate(trials, trial_values, count);
    for_each(count, [&](int nest) {
      const real so_far = is_due(nest) ? 0 : stalled[nest];
      stalled[nest] = trial_values[nest] < values[nest] ? 0 : so_far + 1;
    });
    keep_better(trials);
  }

  INLINE bool is_due(int nest) const { return stalled[nest] >= params.refresh_gap; }

  // A coordinate that learns follows the fitter of two other particles.
  INLINE void refresh_exemplars() {
    const Noise tournaments = random.coarse_uniform(count);
    const Noise chances = random.coarse_uniform(count);
    if (!count_if(count, [&](int nest) { return is_due(nest); })) return;
    const int* order = sorter.argsort(values, count);
    for_rows(count, [&](int own_rank) {
      const int nest = order[own_rank];
      if (!is_due(nest)) return;
      const real* draws = chances.row(nest);
      const real* tournament = tournaments.row(nest);
      real least = 1;
      for (int at = 0; at < box.dim; at++) least = min(draws[at], least);
      const real threshold = max(learning_chances[nest], least); // so that at least one coordinate learns
      for_in_row(box.dim, [&](int at) {
        const int rank = (1 - sqrt(tournament[at])) * (count - 1);
        exemplars[nest * box.dim + at] = nest + (draws[at] <= threshold) * (order[rank + (rank >= own_rank)] - nest);
      });
    });
  }
};
