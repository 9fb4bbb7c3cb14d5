// A particle's speed limit, as in algorithms/operators.py.
#pragma once
#include "box.h"
#include "generated/constants.h"

INLINE vreal limit_speed(vreal velocity, const Box& box, int at) {
  const vreal limit = SPEED_LIMIT * box.width(at);
  return clamp(velocity, -limit, limit);
}
