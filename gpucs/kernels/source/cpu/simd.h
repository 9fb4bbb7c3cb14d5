// `vreal`, a SIMD vector of real numbers, in the vector extensions of GCC and Clang.
#pragma once
#include "types.h"

#define INLINE inline __attribute__((always_inline))
#define FLATTEN __attribute__((flatten)) // the lambdas inside it are inlined
#define NOINLINE __attribute__((noinline)) FLATTEN
#define CPU_NOINLINE NOINLINE // CUDA inlines these, since a call would move the object from registers to memory
#define UNROLL(count) PRAGMA(GCC unroll count)

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif
constexpr int WIDTH = VECTOR_BYTES / sizeof(real);
constexpr real INF = __builtin_inf();

typedef real vreal __attribute__((vector_size(VECTOR_BYTES)));
typedef real unaligned_vreal __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real))));
typedef BY_PRECISION(uint64, unsigned) vbits __attribute__((vector_size(VECTOR_BYTES)));

INLINE vreal splat(real number) { return number - vreal{}; }
INLINE vreal load(const real* address) { return *reinterpret_cast<const unaligned_vreal*>(address); }
INLINE void store(real* address, vreal numbers) { *reinterpret_cast<unaligned_vreal*>(address) = numbers; }

// Of global memory that will not be read again soon. CUDA keeps it out of its L1 cache.
INLINE real read_once(const real* address) { return *address; }
INLINE vreal load_once(const real* address) { return load(address); }

template <int count> INLINE void prefetch(const real* address) {
  UNROLL(16)
  for (unsigned offset = 0; offset <= count * sizeof(real); offset += ALIGNMENT)
    __builtin_prefetch(address + offset / sizeof(real));
}

// The vector whose lanes hold `element(first)`, `element(first + 1)` and so on.
template <class Element> INLINE vreal by_lane(int first, Element element) {
  vreal numbers = {};
  UNROLL(16)
  for (int lane = 0; lane < WIDTH; lane++) numbers[lane] = element(first + lane);
  return numbers;
}

INLINE vreal iota(int first) {
  return by_lane(0, [](int lane) { return lane; }) + real(first);
}

INLINE real horizontal_sum(vreal numbers) {
  UNROLL(4)
  for (int half = WIDTH / 2; half > 0; half /= 2) {
    UNROLL(8)
    for (int lane = 0; lane < half; lane++) numbers[lane] += numbers[lane + half];
  }
  return numbers[0];
}

// Whether a comparison holds in some lane.
template <class Mask> INLINE bool any(Mask mask) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  return BY_PRECISION(__builtin_ia32_movmskpd256, __builtin_ia32_movmskps256)(vreal(mask));
#else
  int64 found = 0;
  for (int lane = 0; lane < WIDTH; lane++) found |= mask[lane];
  return found;
#endif
}

// `found`, which is min(x, y) or max(x, y), made NaN where either of them is.
INLINE vreal keep_nan(vreal found, vreal x, vreal) { return vreal(vbits(found) | vbits(x != x)); }

// GCC would spend a comparison and a blend on each of these.
#if defined(__AVX2__)
INLINE vreal min(vreal first, vreal second) {
  vreal least;
  asm(BY_PRECISION("vminpd", "vminps") " %2, %1, %0" : "=v"(least) : "v"(first), "v"(second));
  return least;
}

INLINE vreal max(vreal first, vreal second) {
  vreal most;
  asm(BY_PRECISION("vmaxpd", "vmaxps") " %2, %1, %0" : "=v"(most) : "v"(first), "v"(second));
  return most;
}
#endif

// An optimization barrier: it hides from the compiler how a number came about.
template <class Number> INLINE Number opaque(Number number) {
#if defined(__x86_64__)
  asm("" : "+v"(number));
#elif defined(__aarch64__)
  asm("" : "+w"(number));
#else
  asm("" : "+m"(number));
#endif
  return number;
}

// A product that is rounded before it is used, as torch's is. With a fused multiply-add, a * b - a * b need not be 0.
template <class Number> INLINE Number multiply(Number first, Number second) { return opaque(first * second); }
