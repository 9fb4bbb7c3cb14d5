// Elementary functions of numbers and of vectors. CUDA has its own.
//
// A lane's result never depends on the other lanes, so a point has the same value in any batch.
#pragma once
#include "cpu/simd.h"

// Compiler built-ins, since <cmath> takes longer to read than a kernel takes to build. As templates, they give way to
// the standard library's functions where those are declared.
#define SCALAR(name)                                                                                                   \
  template <class Number> INLINE Number name(Number x) {                                                               \
    if constexpr (sizeof(x) == sizeof(float))                                                                          \
      return __builtin_##name##f(x);                                                                                   \
    else                                                                                                               \
      return __builtin_##name(x);                                                                                      \
  }

#define LANE_BY_LANE(name)                                                                                             \
  SCALAR(name)                                                                                                         \
  INLINE vreal name(vreal x) {                                                                                         \
    real numbers[WIDTH];                                                                                               \
    store(numbers, x);                                                                                                 \
    for (real& number : numbers) number = name(number);                                                                \
    return load(numbers);                                                                                              \
  }

#define PAIR_BY_PAIR(name)                                                                                             \
  INLINE vreal name(vreal x, vreal y) {                                                                                \
    return by_lane(0, [&](int lane) { return __builtin_##name(x[lane], y[lane]); });                                   \
  }

// glibc's vector functions hold the instruction set and the width in their names, as in _ZGVeN8v_tan.
#if defined(__AVX512F__)
#define LIBMVEC_SYMBOL(rest) BY_PRECISION("_ZGVeN8" rest, "_ZGVeN16" rest "f")
#elif defined(__AVX2__)
#define LIBMVEC_SYMBOL(rest) BY_PRECISION("_ZGVdN4" rest, "_ZGVdN8" rest "f")
#else
#define LIBMVEC_SYMBOL(rest) BY_PRECISION("_ZGVbN2" rest, "_ZGVbN4" rest "f")
#endif

#if HAS_LIBMVEC
#define FROM_LIBRARY(name) SCALAR(name) __attribute__((const)) vreal name(vreal) asm(LIBMVEC_SYMBOL("v_" #name));
__attribute__((const)) vreal pow(vreal, vreal) asm(LIBMVEC_SYMBOL("vv_pow"));
#else
#define FROM_LIBRARY LANE_BY_LANE
PAIR_BY_PAIR(pow)
#endif

// clang-format off
SCALAR(sin) SCALAR(cos) SCALAR(exp) SCALAR(log)
FROM_LIBRARY(tan) FROM_LIBRARY(asin) FROM_LIBRARY(acos) FROM_LIBRARY(atan) FROM_LIBRARY(sinh) FROM_LIBRARY(cosh)
FROM_LIBRARY(tanh) FROM_LIBRARY(asinh) FROM_LIBRARY(acosh) FROM_LIBRARY(atanh) FROM_LIBRARY(exp2) FROM_LIBRARY(expm1)
FROM_LIBRARY(log2) FROM_LIBRARY(log10) FROM_LIBRARY(log1p) FROM_LIBRARY(erf) FROM_LIBRARY(erfc)
LANE_BY_LANE(fabs) LANE_BY_LANE(sqrt) LANE_BY_LANE(floor) LANE_BY_LANE(ceil) LANE_BY_LANE(trunc) LANE_BY_LANE(rint)
LANE_BY_LANE(lgamma) LANE_BY_LANE(tgamma) PAIR_BY_PAIR(atan2) PAIR_BY_PAIR(hypot) PAIR_BY_PAIR(fmod)

INLINE vreal to_float32(vreal x) {
  typedef float floats __attribute__((vector_size(WIDTH * sizeof(float))));
  return __builtin_convertvector(__builtin_convertvector(x, floats), vreal);
}
// clang-format on
