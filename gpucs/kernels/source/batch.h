// Points that are handed to an objective.
#pragma once
#include "types.h"

// kernels/callback.py reads the first four fields.
struct Batch {
  const real* points; // [count, pitch]
  real* values;       // [count]: with +inf for NaN
  int64 count, pitch;
  const real* data;
  const int* indices;
  real* scratch;
};
