// Chaotic cuckoo search. algorithms/ccs.py is its reference.
#pragma once
#include "moves/cuckoo.h"

struct Algorithm : CuckooSearch {
  using CuckooSearch::CuckooSearch;

  real chaos = 0;

  const Sorter<real> sorter{workspace, count};
  const Rows elites = Rows::take(workspace, ELITES);
  real* const elite_values = workspace.take<real>(ELITES);

  INLINE int64 evaluations(int64 population) const { return 2 * population; }

  INLINE void step() {
    iterate_map();
    const int* before = sorter.argsort(values, count);
    for_rows(ELITES, [&](int rank) {
      elites[rank].copy(nests[before[rank]]);
      once_in_row([&] { elite_values[rank] = values[before[rank]]; });
    });
    cuckoo_moves(params.scale * chaos, params.pa);

    // The elites come first, and the worst nests drop out.
    const int* after = sorter.argsort(values, count);
    for_rows(ELITES, [&](int rank) { set_trial(rank, elites[rank], elite_values[rank]); });
    for_rows(count - ELITES, [&](int rank) { set_trial(ELITES + rank, nests[after[rank]], values[after[rank]]); });
    adopt_trials(count);
  }

  INLINE void iterate_map() {
    if (settings.map == Map::circle) {
      chaos = chaos + CIRCLE_SHIFT - CIRCLE_COUPLING / (2 * PI) * sin(2 * PI * chaos);
      chaos -= floor(chaos);
    } else {
      chaos = SINUSOIDAL_GAIN * chaos * chaos * sin(PI * chaos);
    }
  }
};
