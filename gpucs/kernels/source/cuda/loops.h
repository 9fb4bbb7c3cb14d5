// The CUDA back end: a block does a job, and a `vreal` is one thread's number. cpu/ says what these names mean.
#pragma once
#include "types.h"

#define INLINE __forceinline__
#define FLATTEN
#define NOINLINE __noinline__
#define CPU_NOINLINE INLINE
#define UNROLL(count) PRAGMA(unroll count)
#define INF real(__int_as_float(0x7f800000))
#define ENTRY extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1) entry(const Launch launch)

extern __shared__ __align__(ALIGNMENT)
byte shared_memory[]; // its first ALIGNMENT bytes pass on the result of `reduce`

using vreal = real;
constexpr int WIDTH = 1;
constexpr unsigned WHOLE_WARP = ~0u;

INLINE vreal splat(real number) { return number; }
INLINE vreal load(const real* address) { return *address; }
INLINE real read_once(const real* address) { return __ldcg(address); }
INLINE vreal load_once(const real* address) { return read_once(address); }
template <int> INLINE void prefetch(const real*) {}
INLINE void store(real* address, vreal number) { *address = number; }
template <class Element> INLINE vreal by_lane(int first, Element element) { return element(first); }
INLINE vreal iota(int first) { return first; }
INLINE real horizontal_sum(vreal number) { return number; }
INLINE bool any(bool holds) { return holds; }
INLINE vreal keep_nan(vreal found, vreal x, vreal y) { return (x != x) | (y != y) ? x + y : found; }
INLINE vreal opaque(vreal number) { return number; }
INLINE double multiply(double first, double second) { return __dmul_rn(first, second); }
INLINE float multiply(float first, float second) { return __fmul_rn(first, second); }
INLINE vreal to_float32(vreal x) { return float(x); }

INLINE int block_threads() { return blockDim.x; }
INLINE int thread_in_block() { return threadIdx.x; }
INLINE void barrier() { __syncthreads(); }

// An iteration for each group of so many neighboring threads.
template <int threads, class Body> INLINE void for_groups(int count, Body body) {
  UNROLL(1)
  for (int index = threadIdx.x / threads; index < count; index += blockDim.x / threads) body(index);
  barrier();
}

template <class Body> INLINE void for_each(int count, Body body) { for_groups<1>(count, body); }
template <class Body> INLINE void for_vectors(int count, Body body) { for_groups<1>(count, body); }
template <class Body> INLINE void for_rows(int count, Body body) { for_groups<ROW_THREADS>(count, body); }

INLINE int thread_in_row() { return threadIdx.x % ROW_THREADS; }
INLINE unsigned row_mask() {
  return WHOLE_WARP >> (WARP_SIZE - ROW_THREADS) << (threadIdx.x % WARP_SIZE - thread_in_row());
}

template <class Body> INLINE void for_in_row(int count, Body body) {
  UNROLL(1)
  for (int index = thread_in_row(); index < count; index += ROW_THREADS) body(index);
}

template <class Body> INLINE void once_in_row(Body body) {
  if (ROW_THREADS > 1) __syncwarp(row_mask());
  if (thread_in_row() == 0) body();
}

template <class Number> INLINE Number shuffle_xor(unsigned mask, Number number, int distance) {
  return __shfl_xor_sync(mask, number, distance);
}
INLINE Ranked shuffle_xor(unsigned mask, Ranked item, int distance) {
  return {shuffle_xor(mask, item.value, distance), shuffle_xor(mask, item.rank, distance)};
}

// A butterfly reduction within groups of so many neighboring threads of a warp.
template <int threads, class Number, class Join> INLINE Number all_reduce(unsigned mask, Number number, Join join) {
  UNROLL(5)
  for (int distance = threads / 2; distance > 0; distance /= 2)
    number = join(number, shuffle_xor(mask, number, distance));
  return number;
}

template <class Number> INLINE Number row_total(Number number) {
  return all_reduce<ROW_THREADS>(row_mask(), number, [](Number x, Number y) { return x + y; });
}

// The first warp does it all, so its order does not depend on the block's size, and neither does its rounding.
template <class Number, class Term, class Join> INLINE Number reduce(int count, Number identity, Term term, Join join) {
  Number& result = *reinterpret_cast<Number*>(shared_memory);
  if (threadIdx.x < WARP_SIZE) {
    UNROLL(1)
    for (int index = threadIdx.x; index < count; index += WARP_SIZE) identity = join(identity, term(index));
    identity = all_reduce<WARP_SIZE>(WHOLE_WARP, identity, join);
  }
  barrier(); // all have read the last result
  if (threadIdx.x == 0) result = identity;
  barrier();
  return result;
}

template <class Term> INLINE real block_sum(real* partial_sums, int count, Term term) {
  const auto add = [](real x, real y) { return x + y; };
  real sum = 0;
  for (int index = threadIdx.x; index < count; index += blockDim.x) sum += term(index);
  sum = all_reduce<WARP_SIZE>(WHOLE_WARP, sum, add);
  if (threadIdx.x % WARP_SIZE == 0) partial_sums[threadIdx.x / WARP_SIZE] = sum;
  barrier();
  return reduce(blockDim.x / WARP_SIZE, real(0), [&](int warp) { return partial_sums[warp]; }, add);
}

template <class Predicate> INLINE int count_if(int count, Predicate holds) {
  int found = 0;
  UNROLL(1)
  for (int first = 0; first < count; first += blockDim.x) {
    const int index = first + threadIdx.x;
    found += __syncthreads_count(index < count && holds(index));
  }
  return found;
}

// Numbers that are not negative are ordered as their bits are.
template <class Number> INLINE Number atomic_add(Number& place, Number number) { return atomicAdd(&place, number); }
INLINE void atomic_add(int64& place, int64 number) { atomicAdd((uint64*)&place, uint64(number)); }
INLINE void atomic_max(int& place, int number) { atomicMax(&place, number); }
INLINE void atomic_max(float& place, float number) { atomicMax((int*)&place, __float_as_int(number)); }
INLINE void atomic_max(double& place, double number) { atomicMax((int64*)&place, __double_as_longlong(number)); }
INLINE void atomic_min(int& place, int number) { atomicMin(&place, number); }

template <class Body> INLINE void for_jobs(int64 jobs, int64 workers, Body body) {
  UNROLL(1)
  for (int64 job = blockIdx.x; job < jobs; job += workers) {
    body(job, blockIdx.x);
    barrier(); // the next job takes over this one's memory
  }
}
