// What the descents hand to a function's quadratic model.
#pragma once
#include "backend.h"

struct ModelCall {
  const vreal *frame, *run_data;
  const real* data;
  const int64* integers;
  vreal* scratch;
  vreal* outputs; // the value, with +inf for NaN; the gradient; and for a fit, the lower triangle of the matrix
};
