// The parallel loops and reductions of one job. One thread does them all, but their iterations must not depend on each
// other, since CUDA runs them at once.
#pragma once
#include "cpu/simd.h"

constexpr int ROW_THREADS = 1; // that share an iteration of `for_rows`

INLINE int block_threads() { return 1; }
INLINE int thread_in_block() { return 0; }
INLINE void barrier() {}

// On CUDA, an iteration gets one thread.
template <class Body> INLINE void for_each(int count, Body body) {
  for (int index = 0; index < count; index++) body(index);
}

// `body` gets the first index of each vector. The last vector may reach past `count`.
template <class Body> INLINE void for_vectors(int count, Body body) {
  for (int index = 0; index < count; index += WIDTH) body(index);
}

// On CUDA, an iteration gets ROW_THREADS neighboring threads. They run it alike, except inside the functions below.
template <class Body> INLINE void for_rows(int count, Body body) { for_each(count, body); }

// Within `for_rows`: this thread's position among those of its row, and a loop that they share.
INLINE int thread_in_row() { return 0; }
template <class Body> INLINE void for_in_row(int count, Body body) { for_each(count, body); }

// Within `for_rows`: one thread runs `body`, after the others have done all that comes before it.
template <class Body> INLINE void once_in_row(Body body) { body(); }

// Within `for_rows`: the sum over the row's threads. Each of them gets it.
template <class Number> INLINE Number row_total(Number number) { return number; }

// Joins `term` of each index below `count`. On CUDA each warp does all of it, so it suits short and cheap loops.
template <class Number, class Term, class Join> INLINE Number reduce(int count, Number identity, Term term, Join join) {
  for (int index = 0; index < count; index++) identity = join(identity, term(index));
  return identity;
}

// A long sum. On CUDA the whole block shares it, and needs room for WARP_SIZE partial sums.
template <class Term> INLINE real block_sum(real*, int count, Term term) {
  return reduce(count, real(0), term, [](real x, real y) { return x + y; });
}

template <class Predicate> INLINE int count_if(int count, Predicate holds) {
  BY_PRECISION(int64, int) found = 0; // as wide as a real, so that the loop is vectorized
  for (int index = 0; index < count; index++) found += holds(index);
  return found;
}

// Within a loop: updates of a place that other iterations update too. `atomic_add` returns what was there before.
// `atomic_max` needs real numbers of which at most one is negative.
template <class Number> INLINE Number atomic_add(Number& place, Number number) {
  const Number before = place;
  place += number;
  return before;
}
template <class Number> INLINE void atomic_max(Number& place, Number number) { place = max(number, place); }
INLINE void atomic_min(int& place, int number) { place = min(number, place); }
