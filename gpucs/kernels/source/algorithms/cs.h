// Standard cuckoo search. algorithms/cs.py is its reference.
#pragma once
#include "moves/cuckoo.h"

struct Algorithm : CuckooSearch {
  using CuckooSearch::CuckooSearch;

  INLINE int64 evaluations(int64 population) const { return 2 * population; }
  INLINE void step() { cuckoo_moves(params.step, params.pa); }
};
