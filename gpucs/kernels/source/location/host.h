// What the kernels that run only on a CPU take from the standard library.
#pragma once
#include "backend.h"

#include <algorithm>
#include <chrono>
#include <vector>

INLINE double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}
