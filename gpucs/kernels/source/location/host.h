// What the kernels that run only on a CPU take from the standard library.

#include <algorithm>
#include <time.h>
#include <vector>

INLINE double now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}
