// The primitives of compiler/ir/primitives.py, with NumPy's rules for NaN, for overflow and for a division by 0.
//
// An `int64` is the same for all points, and a `vint` may differ from lane to lane.
#pragma once

#include "types.h"

#if IS_CUDA
#include "cuda/lanes.h"
#else
#include "cpu/lanes.h"
#endif

constexpr int64 LEAST_INTEGER = -0x7fffffffffffffff - 1;

INLINE uint64 as_unsigned(int64 number) { return number; }

// Casts. A `vmask` may be the same type as a `vint`, so its casts have names of their own.
INLINE vreal as_vreal(vreal number) { return number; }
INLINE vreal as_vreal(vint number) { return real_numbers(number); }
INLINE vreal as_number(vmask holds) { return where(holds, splat(1), splat(0)); }
INLINE vint as_vint(vint number) { return number; }
INLINE vint as_integer(vmask holds) { return where(holds, as_vint(1LL), as_vint(0LL)); }

// What no integer can hold becomes the least one, as on x86-64.
INLINE vint as_vint(vreal number) { return whole_numbers(fabs(number) < real(0x1p63) ? number : splat(-0x1p63)); }

// As an integer of so many bits.
template <int bits, bool is_signed> INLINE vint wrapped(vint number) {
  constexpr int64 LEAST = is_signed ? -(1LL << (bits - 1)) : 0;
  return vint((as_unsigned(number) - uint64(LEAST)) & ((1ULL << bits) - 1)) + LEAST;
}

INLINE vreal plus(vreal x, vreal y) { return x + y; }
INLINE vreal minus(vreal x, vreal y) { return x - y; }
INLINE vreal times(vreal x, vreal y) { return multiply(x, y); }
INLINE vreal negative(vreal x) { return -x; }
INLINE vreal absolute(vreal x) { return fabs(x); }
INLINE vreal maximum(vreal x, vreal y) { return keep_nan(max(x, y), x, y); }
INLINE vreal minimum(vreal x, vreal y) { return keep_nan(min(x, y), x, y); }
INLINE vreal power(vreal x, vreal y) { return pow(x, y); }

// SciPy's: half the Poisson deviance of a count x with the mean y.
INLINE vreal kl_div(vreal x, vreal y, vreal log_of_ratio) {
  const auto is_undefined = (x < 0) | (y < 0) | ((x > 0) & (y == 0));
  return where(as_mask(is_undefined & (x + y == x + y)), splat(INF), x * log_of_ratio + (y - x));
}

// Python's %, which has the sign of the divisor.
INLINE vreal modulo(vreal x, vreal y) {
  const vreal rest = fmod(x, y);
  return rest == 0 ? (y < 0 ? -splat(0) : splat(0)) : (rest < 0) != (y < 0) ? rest + y : rest;
}

INLINE vreal floor_divide(vreal x, vreal y) {
  const vreal rest = fmod(x, y);
  const vreal quotient = rint((x - rest) / y - as_number(as_mask((rest != 0) & ((rest < 0) != (y < 0)))));
  return y == 0 ? x / y : quotient == 0 ? 0 * (x / y) : quotient;
}

template <class Integer> INLINE Integer plus(Integer x, Integer y) { return Integer(as_unsigned(x) + as_unsigned(y)); }
template <class Integer> INLINE Integer minus(Integer x, Integer y) { return Integer(as_unsigned(x) - as_unsigned(y)); }
template <class Integer> INLINE Integer times(Integer x, Integer y) { return Integer(as_unsigned(x) * as_unsigned(y)); }
template <class Integer> INLINE Integer negative(Integer x) { return Integer(-as_unsigned(x)); }
template <class Integer> INLINE Integer maximum(Integer x, Integer y) { return x > y ? x : y; }
template <class Integer> INLINE Integer minimum(Integer x, Integer y) { return x < y ? x : y; }
INLINE vint absolute(vint x) { return maximum(x, negative(x)); }

INLINE int64 modulo(int64 x, int64 y) {
  const int64 rest = y == 0 || y == -1 ? 0 : x % y;
  return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest;
}

INLINE int64 floor_divide(int64 x, int64 y) {
  return y == 0 ? 0 : y == -1 ? negative(x) : x / y - (x % y != 0 && (x < 0) != (y < 0));
}

INLINE int64 shift_left(int64 x, int64 y) { return uint64(y) < 64 ? uint64(x) << y : 0; }
INLINE int64 shift_right(int64 x, int64 y) { return x >> min<uint64>(y, 63); }

INLINE int64 power(int64 x, int64 y) {
  int64 result = 1;
  for (; y > 0; y /= 2, x = times(x, x)) result = y % 2 ? times(result, x) : result;
  return result;
}

#if !IS_CUDA
#define IN_EACH_LANE(name)                                                                                             \
  INLINE vint name(vint x, vint y) {                                                                                   \
    return from_lanes<vint>([&](int which) { return name(int64(x[which]), int64(y[which])); });                        \
  }

// clang-format off
IN_EACH_LANE(modulo) IN_EACH_LANE(floor_divide) IN_EACH_LANE(shift_left) IN_EACH_LANE(shift_right) IN_EACH_LANE(power)
// clang-format on
#endif
