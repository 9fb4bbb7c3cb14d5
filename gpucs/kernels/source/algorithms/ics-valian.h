// Valian's improved cuckoo search. algorithms/ics_valian.py is its reference.
#pragma once
#include "moves/cuckoo.h"

struct Algorithm : CuckooSearch {
  using CuckooSearch::CuckooSearch;

  INLINE int64 evaluations(int64 population) const { return 2 * population; }

  INLINE void step() {
    const real pa = params.pa_start + (params.pa_end - params.pa_start) * progress;
    cuckoo_moves(params.step_start * exp(log(params.step_end / params.step_start) * progress), pa);
  }
};
