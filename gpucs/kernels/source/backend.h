// The back end that a kernel is built for. Both define the same names, and cpu/ says what they mean.
//
// A job, such as one run, is done by one CPU thread or by one CUDA block. Code outside the parallel loops is run by
// every thread of the block alike, and must not write to memory. Each loop and each reduction ends with a barrier, but
// does not start with one: where it overwrites what was read just before it, call `barrier` in between.
#pragma once
#include "types.h"

#if IS_CUDA
#include "cuda/loops.h"
#else
#include "cpu/loops.h"
#include "cpu/series.h"
#include "cpu/threads.h"
#endif

template <class Number> INLINE Number clamp(Number number, Number low, Number high) {
  return min(max(number, low), high);
}

// Within `for_rows`: the sum of `term` below `count`, which the row's threads share. Each of them gets it.
template <class Term> INLINE auto sum_in_row(int count, Term term) {
  decltype(term(0)) sum = 0;
  for_in_row(count, [&](int index) { sum += term(index); });
  return row_total(sum);
}

INLINE real min_of(const real* values, int count) {
  return reduce(count, INF, [&](int index) { return values[index]; }, [](real x, real y) { return min(x, y); });
}

INLINE real max_of(const real* values, int count) {
  return reduce(count, -INF, [&](int index) { return values[index]; }, [](real x, real y) { return max(x, y); });
}

INLINE real sum_of(const real* values, int count) {
  return reduce(count, real(0), [&](int index) { return values[index]; }, [](real x, real y) { return x + y; });
}

// The smallest value, with the lowest `rank_of(index)` that it has.
template <class Rank> INLINE Ranked least_of(const real* values, int count, Rank rank_of) {
  constexpr int LAST = ~0u >> 1;
  if (IS_CUDA) { // one pass is quicker there, and two short ones on a CPU
    const auto ranked = [&](int index) { return Ranked{values[index], rank_of(index)}; };
    return reduce(count, Ranked{INF, LAST}, ranked, [](Ranked x, Ranked y) { return min(x, y); });
  }
  const real least = min_of(values, count);
  const auto rank = [&](int index) { return values[index] == least ? rank_of(index) : LAST; };
  return {least, reduce(count, LAST, rank, [](int x, int y) { return min(x, y); })};
}

// The position of the first of the smallest values.
INLINE int argmin(const real* values, int count) {
  return min<int>(least_of(values, count, [](int index) { return index; }).rank, count - 1);
}
