// A particle swarm whose personal bests, the nests, go through cuckoo search. algorithms/cspso.py is its reference.
#pragma once
#include "moves/cuckoo.h"
#include "moves/swarm.h"

struct Algorithm : CuckooSearch {
  using CuckooSearch::CuckooSearch;

  Rows positions = {};
  Rows velocities = {};

  INLINE int64 evaluations(int64 population) const { return 3 * population; }

  INLINE void step() {
    const real inertia = params.inertia_start + (params.inertia_end - params.inertia_start) * progress;
    const real attraction = params.attraction;
    const Noise cognitive = random.coarse_uniform(count);
    const Noise social = random.coarse_uniform(count);
    const Row leader = nests[argmin(values, count)];
    for_rows(count, [&](int nest) {
      const Row own = nests[nest];
      const Row position = positions[nest];
      const Row velocity = velocities[nest];
      const NoiseRow r1 = cognitive[nest];
      const NoiseRow r2 = social[nest];
      velocity.fill([&](int at) {
        const vreal pull = r1[at] * (own[at] - position[at]) + r2[at] * (leader[at] - position[at]);
        return limit_speed(pull * attraction + inertia * velocity[at], box, at);
      });
      position.fill([&](int at) { return box.clip(position[at] + velocity[at], at); });
    });
    evaluate(positions, trial_values, count);
    keep_better(positions);
    cuckoo_moves(params.step, params.pa);
  }
};
