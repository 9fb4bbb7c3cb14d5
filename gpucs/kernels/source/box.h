// The search space: the counterpart of engine/box.py.
#pragma once
#include "rows.h"

struct Box {
  int dim;
  Row low, high;
  Row per_width; // 1 / width, or 1 where that is 0

  INLINE vreal clip(vreal point, int at) const { return clamp(point, low[at], high[at]); }
  INLINE vreal width(int at) const { return high[at] - low[at]; }

  // The coordinate that lies `fraction` of the way from low to high.
  INLINE vreal scale(vreal fraction, int at) const { return clip(low[at] + width(at) * fraction, at); }

  // A flight, whose length is `step(at)` times the distance from the best nest.
  template <class Step> INLINE void fly(Row flown, Row nest, Row best, Step step) const {
    flown.fill([&](int at) { return clip(step(at) * (nest[at] - best[at]) + nest[at], at); });
  }
};
