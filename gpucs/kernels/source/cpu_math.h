// Elementary functions of numbers and of vectors. CUDA has its own.

// Declared here, since <cmath> takes longer to read than a kernel takes to build.
#define SCALAR(name)                                                                                                   \
  extern "C" double name(double);                                                                                      \
  extern "C" float name##f(float);                                                                                     \
  INLINE float name(float x) { return name##f(x); }

#define LANE_BY_LANE(name)                                                                                             \
  SCALAR(name)                                                                                                         \
  INLINE lanes name(lanes x) {                                                                                         \
    real numbers[WIDTH];                                                                                               \
    store(numbers, x);                                                                                                 \
    for (real& number : numbers) number = name(number);                                                                \
    return load(numbers);                                                                                              \
  }

#define PAIR_BY_PAIR(name)                                                                                             \
  extern "C" double name(double, double);                                                                              \
  INLINE lanes name(lanes x, lanes y) {                                                                                \
    for (int lane = 0; lane < WIDTH; lane++) x[lane] = name(double(x[lane]), double(y[lane]));                         \
    return x;                                                                                                          \
  }

// glibc has vector functions on x86-64. Their names hold the instruction set and the width, as in _ZGVeN8v_cos.
#if defined(__AVX512F__)
#define VECTOR_SYMBOL(rest) BY_PRECISION("_ZGVeN8" rest, "_ZGVeN16" rest "f")
#elif defined(__AVX2__)
#define VECTOR_SYMBOL(rest) BY_PRECISION("_ZGVdN4" rest, "_ZGVdN8" rest "f")
#else
#define VECTOR_SYMBOL(rest) BY_PRECISION("_ZGVbN2" rest, "_ZGVbN4" rest "f")
#endif
#define FROM_GLIBC(name) SCALAR(name) __attribute__((const)) lanes name(lanes) asm(VECTOR_SYMBOL("v_" #name));

#if defined(__x86_64__) && defined(__GLIBC__)
#define COMMON FROM_GLIBC
__attribute__((const)) lanes pow(lanes, lanes) asm(VECTOR_SYMBOL("vv_pow"));
#else
#define COMMON LANE_BY_LANE
PAIR_BY_PAIR(pow)
#endif
#if defined(__x86_64__) && __GLIBC_MINOR__ >= 35
#define RARE FROM_GLIBC
#else
#define RARE LANE_BY_LANE
#endif

// clang-format off
namespace library { COMMON(sin) COMMON(cos) }
COMMON(exp) COMMON(log)
RARE(tan) RARE(asin) RARE(acos) RARE(atan) RARE(sinh) RARE(cosh) RARE(tanh) RARE(asinh) RARE(acosh) RARE(atanh)
RARE(exp2) RARE(expm1) RARE(log2) RARE(log10) RARE(log1p) RARE(erf) RARE(erfc)
LANE_BY_LANE(fabs) LANE_BY_LANE(sqrt) LANE_BY_LANE(floor) LANE_BY_LANE(ceil) LANE_BY_LANE(trunc) LANE_BY_LANE(rint)
PAIR_BY_PAIR(atan2) PAIR_BY_PAIR(hypot) PAIR_BY_PAIR(fmod)

INLINE lanes to_float32(lanes x) {
  typedef float floats __attribute__((vector_size(WIDTH * sizeof(float))));
  return __builtin_convertvector(__builtin_convertvector(x, floats), lanes);
}
// clang-format on

// glibc takes 30 times as long over large angles. This takes whole turns off them, with exact products by 1 / 2π.
[[maybe_unused]] OUT_OF_LINE static lanes without_turns(lanes angle) {
  constexpr double PARTS[] = {0.15915494309189535, -9.839338337591243e-18, -5.360718141446502e-34};
  lanes turns = {};
  for (const real part : PARTS) {
    const lanes product = times(angle, splat(part)), rest = sealed(angle) * part - product;
    turns += (product - rint(product)) + (rest - rint(rest));
  }
  const auto is_in_reach = (fabs(angle) > real(1e6)) & (fabs(angle) < real(1e32));
  return is_in_reach ? (turns - rint(turns)) * real(6.283185307179586) : angle;
}

INLINE lanes reduced(lanes angle) {
#if defined(__FMA__) && BY_PRECISION(1, 0)
  const auto is_large = fabs(angle) > 1e6;
  whole any = 0;
  for (int lane = 0; lane < WIDTH; lane++) any |= is_large[lane];
  if (any) return without_turns(angle);
#endif
  return angle;
}

INLINE lanes sin(lanes angle) { return library::sin(reduced(angle)); }
INLINE lanes cos(lanes angle) { return library::cos(reduced(angle)); }
