// Cuckoo search with a Gaussian disturbance. algorithms/gcs.py is its reference.
#pragma once
#include "moves/cuckoo.h"

struct Algorithm : CuckooSearch {
  using CuckooSearch::CuckooSearch;

  INLINE int64 evaluations(int64 population) const { return 3 * population; }

  INLINE void step() {
    cuckoo_moves(params.step, params.pa);
    const Noise normal = random.normal(count);
    const real disturbance = params.disturbance;
    for_rows(count, [&](int nest) {
      const Row own = nests[nest];
      const NoiseRow noise = normal[nest];
      trials[nest].fill([&](int at) { return box.clip(noise[at] * disturbance + own[at], at); });
    });
    evaluate_and_select();
  }
};
