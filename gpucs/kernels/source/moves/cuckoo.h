// The two moves of standard cuckoo search: the counterpart of `cuckoo_moves` in algorithms/cs.py.
#pragma once
#include "moves/permutation.h"
#include "run.h"

struct CuckooSearch : Run {
  using Run::Run;
  const Shuffler first_shuffler{workspace, count};
  const Shuffler second_shuffler{workspace, count};

  INLINE void cuckoo_moves(real step, real pa) {
    levy_flight(step);
    discover(pa);
  }

private:
  INLINE void levy_flight(real step) {
    const Noise levy = random.levy(count);
    const Noise normal = random.normal(count);
    const Row leader = nests[argmin(values, count)];
    for_rows(count, [&](int nest) {
      const NoiseRow heavy = levy[nest];
      const NoiseRow light = normal[nest];
      box.fly(trials[nest], nests[nest], leader, [&](int at) { return heavy[at] * light[at] * step; });
    });
    evaluate_and_select();
  }

  INLINE void discover(real pa) {
    const int* first = first_shuffler.permutation(random, count);
    const int* second = second_shuffler.permutation(random, count);
    const real scale = random.draws(1).uniform(0);
    const Noise chances = random.coarse_uniform(count);
    for_rows(count, [&](int nest) {
      const Row own = nests[nest];
      const Row to = nests[first[nest]];
      const Row from = nests[second[nest]];
      const NoiseRow chance = chances[nest];
      trials[nest].fill([&](int at) {
        const vreal moved = box.clip((to[at] - from[at]) * scale + own[at], at);
        return chance[at] > pa ? moved : own[at];
      });
    });
    evaluate_and_select();
  }
};
