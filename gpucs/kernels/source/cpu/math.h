// Elementary functions of numbers and of vectors. CUDA has its own.
//
// A lane's result never depends on the other lanes, so a point has the same value in any batch.
#pragma once
#include "cpu/simd.h"

// Compiler built-ins, since <cmath> takes longer to read than a kernel takes to build. As templates, they give way to
// the standard library's functions where those are declared.
#define SCALAR(name)                                                                                                   \
  template <class Number> INLINE Number name(Number x) {                                                               \
    return sizeof(x) == sizeof(float) ? __builtin_##name##f(x) : __builtin_##name(x);                                  \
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
PAIR_BY_PAIR(atan2) PAIR_BY_PAIR(hypot) PAIR_BY_PAIR(fmod)

INLINE vreal to_float32(vreal x) {
  typedef float floats __attribute__((vector_size(WIDTH * sizeof(float))));
  return __builtin_convertvector(__builtin_convertvector(x, floats), vreal);
}
// clang-format on

// The four commonest are computed here, within two units in the last place: a range reduction, then a Taylor series.
namespace series {

constexpr int MANTISSA_BITS = BY_PRECISION(52, 23);
constexpr int EXPONENT_BIAS = BY_PRECISION(1023, 127);
constexpr real ROUNDER = 1.5 / EPSILON; // adding it rounds to an integer, which is left in the lowest bits

// Constants in parts (Cody and Waite). All but the last are so short that their products with an integer are exact.
constexpr real LN2[] = {BY_PRECISION(0x1.62e42feep-1, 0x1.62ep-1f), BY_PRECISION(0x1.a39ef35793c76p-33, 0x1.0bfbe8p-15f)};
constexpr real HALF_PI[] = {BY_PRECISION(0x1.921fb544p0, 0x1.92p0f), BY_PRECISION(0x1.0b4611a6p-34, 0x1.fb4p-12f),
                            BY_PRECISION(0x1.3198a2e037073p-69, 0x1.4442d2p-24f)};
constexpr real LARGE_ANGLE = BY_PRECISION(1e6, 4e3); // beyond it, those products are no longer exact

constexpr double factorial(int n) { return n ? n * factorial(n - 1) : 1; }
constexpr double exp_coefficient(int k) { return 1 / factorial(k + 2); }
constexpr double sin_coefficient(int k) { return (k % 2 ? 1 : -1) / factorial(2 * k + 3); }
constexpr double cos_coefficient(int k) { return (k % 2 ? 1 : -1) / factorial(2 * k + 2); }
constexpr double atanh_coefficient(int k) { return 1.0 / (2 * k + 3); }

// The sum over k < terms of coefficient(first + k * step) * x^k, by Estrin's scheme, whose chains are short.
template <double (*coefficient)(int), int terms, int first = 0, int step = 1> INLINE vreal polynomial(vreal x) {
  if constexpr (terms == 1) {
    constexpr real constant = coefficient(first);
    return splat(constant);
  } else {
    return polynomial<coefficient, (terms + 1) / 2, first, 2 * step>(x * x) +
           x * polynomial<coefficient, terms / 2, first + step, 2 * step>(x * x);
  }
}

// 2^n, from n + ROUNDER.
INLINE vreal power_of_two(vreal rounded) { return vreal((vbits(rounded) + EXPONENT_BIAS) << MANTISSA_BITS); }

// An angle within ±π that has the same sine and cosine, for the lanes whose angle is large.
[[maybe_unused]] NOINLINE static vreal reduce_large(vreal angle) {
  constexpr double INVERSE_TAU[] = {0.15915494309189535, -9.839338337591243e-18, -5.360718141446502e-34};
  constexpr real REACH = BY_PRECISION(1e32, 0); // of those three parts
  vreal turns = {};
  for (const real part : INVERSE_TAU) {
    const vreal product = multiply(angle, splat(part));
    const vreal error = by_lane(0, [&](int lane) { return __builtin_fma(angle[lane], part, -product[lane]); });
    turns += (product - rint(product)) + (error - rint(error));
  }
  vreal reduced = fabs(angle) > LARGE_ANGLE ? (turns - rint(turns)) * (2 * PI) : angle;
  if (any(fabs(angle) > REACH))
    for (int lane = 0; lane < WIDTH; lane++)
      if (const double x = angle[lane]; fabs(x) > max(REACH, LARGE_ANGLE)) reduced[lane] = __builtin_atan2(sin(x), cos(x));
  return reduced;
}

// sin(angle + quarter_turns * π / 2)
template <int quarter_turns> INLINE vreal shifted_sin(vreal angle) {
  if (__builtin_expect(any(fabs(angle) > LARGE_ANGLE), 0)) angle = reduce_large(angle);
  const vreal rounded = angle * (2 / PI) + ROUNDER;
  const vreal n = rounded - ROUNDER;
  const vreal x = angle - n * HALF_PI[0] - n * HALF_PI[1] - n * HALF_PI[2]; // within ±π / 4
  const vreal sine = x + x * (x * x) * polynomial<sin_coefficient, BY_PRECISION(7, 4)>(x * x);
  const vreal cosine = 1 + (x * x) * polynomial<cos_coefficient, BY_PRECISION(8, 4)>(x * x);
  const vbits quadrant = vbits(rounded) + quarter_turns;
  return vreal(vbits((quadrant & 1) == 0 ? sine : cosine) ^ ((quadrant >> 1) << (8 * sizeof(real) - 1)));
}

} // namespace series

INLINE vreal sin(vreal angle) { return series::shifted_sin<0>(angle); }
INLINE vreal cos(vreal angle) { return series::shifted_sin<1>(angle); }

INLINE vreal exp(vreal x) {
  using namespace series;
  constexpr real LIMIT = BY_PRECISION(750, 110); // beyond it, the result is 0 or infinite
  x = x > LIMIT ? splat(LIMIT) : x < -LIMIT ? splat(-LIMIT) : x;
  const vreal n = (x * (1 / (LN2[0] + LN2[1])) + ROUNDER) - ROUNDER;
  const vreal rest = x - n * LN2[0] - n * LN2[1];
  const vreal mantissa = 1 + (rest + rest * rest * polynomial<exp_coefficient, BY_PRECISION(12, 6)>(rest));
  const vreal half = n * real(0.5) + ROUNDER; // 2^n itself may overflow or underflow
  return multiply(mantissa * power_of_two(half), power_of_two(n - (half - ROUNDER) + ROUNDER));
}

INLINE vreal log(vreal x) {
  using namespace series;
  const vbits biased = (vbits(x) + (vbits(splat(1)) - vbits(splat(0.7071067811865476)))) >> MANTISSA_BITS;
  const vreal exponent = vreal(biased + vbits(splat(ROUNDER))) - (ROUNDER + EXPONENT_BIAS);
  const vreal f = vreal(vbits(x) - ((biased - EXPONENT_BIAS) << MANTISSA_BITS)) - 1; // 1 + f is from √½ to √2
  const vreal s = f / (2 + f);                                                       // log(1 + f) = 2 atanh(s)
  const vreal tail = 2 * (s * s) * polynomial<atanh_coefficient, BY_PRECISION(10, 4)>(s * s);
  const vreal result = exponent * LN2[0] + (f + (s * (tail - f) + exponent * LN2[1]));
  const auto is_special = ~((x >= SMALLEST_NORMAL) & (x <= LARGEST_FINITE));
  if (__builtin_expect(!any(is_special), 1)) return result;
  return is_special ? by_lane(0, [&](int lane) { return log(x[lane]); }) : result;
}

// Winitzki's approximation, and two steps of Halley's method. |y| < 1.
INLINE vreal erfinv(vreal y) {
  constexpr real A = 0.147;
  const vreal logarithm = log((1 - y) * (1 + y));
  const vreal middle = 2 / (PI * A) + logarithm / 2;
  const vreal size = sqrt(max(sqrt(middle * middle - logarithm / A) - middle, splat(0)));
  vreal x = y < 0 ? -size : size;
  for (int step = 0; step < 2; step++) {
    const vreal residual = erf(x) - y;
    x -= residual / (2 / sqrt(PI) * exp(-x * x) + x * residual);
  }
  return x;
}
