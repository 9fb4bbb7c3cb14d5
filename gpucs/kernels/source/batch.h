// Points that are handed to an objective.
#pragma once
#include "types.h"

struct Batch {
  const real* points; // [count, pitch]
  real* values;       // [count]: with +inf for NaN
  int64 count, pitch;
  const real *data, *run_data;
  const int* indices;
  real* scratch;
};
