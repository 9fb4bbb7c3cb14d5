// What the code of an objective is written in, with torch's rules for NaN. A truth value is the number 0 or 1.
#pragma once
#include "backend.h"

#if IS_CUDA
#include "cuda/points.h"
#else
#include "cpu/points.h"
#endif

template <class Condition> INLINE vreal truth(Condition holds) { return holds ? splat(1) : splat(0); }
INLINE vreal where(vreal condition, vreal chosen, vreal other) { return condition != 0 ? chosen : other; }

INLINE vreal plus(vreal x, vreal y) { return x + y; }
INLINE vreal maximum(vreal x, vreal y) { return keep_nan(max(x, y), x, y); }
INLINE vreal minimum(vreal x, vreal y) { return keep_nan(min(x, y), x, y); }
INLINE vreal sign(vreal x) { return truth(x > 0) - truth(x < 0); }
INLINE vreal sigmoid(vreal x) { return 1 / (1 + exp(-x)); }

// Python's %, which has the sign of the divisor.
INLINE vreal modulo(vreal x, vreal y) {
  const vreal rest = fmod(x, y);
  return sign(rest) * sign(y) < 0 ? rest + y : rest;
}

INLINE vreal floor_divide(vreal x, vreal y) { return y == 0 ? x / y : rint((x - modulo(x, y)) / y); }

// Exact at weights 0 and 1.
INLINE vreal interpolate(vreal start, vreal end, vreal weight) {
  return fabs(weight) < real(0.5) ? start + weight * (end - start) : end + (weight - 1) * (end - start);
}

INLINE vreal replace_non_finite(vreal x, vreal nan, vreal positive, vreal negative) {
  return x != x ? nan : x == INF ? positive : x == -INF ? negative : x;
}

// NaN where the position is outside the table.
INLINE vreal look_up(const real* table, int size, vreal position) {
  real positions[WIDTH];
  store(positions, position);
  return by_lane(0, [&](int lane) {
    return 0 <= positions[lane] && positions[lane] < size ? table[int(positions[lane])] : INF - INF;
  });
}

// The indices count through the coordinates, and then through the scratch memory.
INLINE vreal gather(const vreal* x, const vreal* scratch, int index) {
  return !IS_CUDA || index < DIM ? x[index] : scratch[index - DIM];
}

// Every `step`-th index below `count`, from `first` < `step` on. Its length is known at build time, but for the last.
template <int count, int step, int unroll, class Body> INLINE void for_every(int first, Body body) {
#if IS_CUDA
  UNROLL(unroll)
#endif
  for (int start = 0; start + step <= count; start += step) body(start + first);
  if (first < count % step) body(count / step * step + first);
}

// A loop that the threads of a point share.
template <int count, class Body> INLINE void for_elements(Body body) {
  for_every<count, POINT_THREADS, 2>(thread_in_point(), body);
  sync_point();
}

// Joins the terms from `start` on, of which there are `length`: every `step`-th one, beginning with the `first`.
template <int length, int step, vreal (*join)(vreal, vreal), class Term>
INLINE vreal join_terms(int start, int first, real identity, Term term) {
  vreal total = splat(identity);
  if constexpr (IS_CUDA || length < 8) {
    for_every<length, step, IS_SHORT ? 16 : 2>(first, [&](int index) { total = join(total, term(start + index)); });
    return total;
  } else { // four chains hide each other's latency, and keep rounding errors small
    vreal totals[] = {total, total, total, total};
    const auto add = [&](int index, int chains) {
      UNROLL(4)
      for (int chain = 0; chain < chains; chain++) totals[chain] = join(totals[chain], term(start + index + chain));
    };
    if constexpr (IS_SHORT && length <= 64) {
      UNROLL(16)
      for (int index = 0; index + 4 <= length; index += 4) add(index, 4);
    } else {
      UNROLL(1)
      for (int index = 0; index + 4 <= length; index += 4) add(index, 4);
    }
    add(length / 4 * 4, length % 4);
    return join(join(totals[0], totals[1]), join(totals[2], totals[3]));
  }
}

// result [rows]: each joins `length` terms. The threads of a point share out the rows, or else each row.
template <int rows, int length, vreal (*join)(vreal, vreal), class Term>
INLINE void reduce_rows(vreal* result, vreal* scratch, real identity, Term term) {
  if constexpr (rows >= POINT_THREADS || rows >= length) {
    for_elements<rows>([&](int row) { result[row] = join_terms<length, 1, join>(row * length, 0, identity, term); });
  } else {
    for (int row = 0; row < rows; row++) {
      const vreal part = join_terms<length, POINT_THREADS, join>(row * length, thread_in_point(), identity, term);
      const vreal total = point_total<join>(part, scratch);
      if (thread_in_point() == 0) result[row] = total;
    }
    sync_point();
  }
}

// result [rows, length]: running totals along each row.
template <int rows, int length, vreal (*join)(vreal, vreal), class Term>
INLINE void scan_rows(vreal* result, vreal*, real identity, Term term) {
  for_elements<rows>([&](int row) {
    vreal total = splat(identity);
    for (int index = row * length; index < (row + 1) * length; index++)
      result[index] = total = join(total, term(index));
  });
}

// `block` columns of a product for each thread. Their sums stay in registers, and hide each other's latency.
template <int inner, int columns, int block>
INLINE void matmul_columns(vreal* result, const vreal* row, const real* matrix, int first) {
  const auto column = [&](int index) { return first + thread_in_point() + index * POINT_THREADS; };
  vreal sums[block] = {};
  for (int k = 0; k < inner; k++) {
    const vreal factor = row[k];
    UNROLL(16)
    for (int index = 0; index < block; index++)
      sums[index] += factor * matrix[k * columns + min(column(index), columns - 1)];
  }
  UNROLL(16)
  for (int index = 0; index < block; index++)
    if (column(index) < columns) result[column(index)] = sums[index];
}

// result [rows, columns] = left [rows, inner] × matrix [inner, columns]
template <int rows, int inner, int columns>
CPU_NOINLINE void matmul(vreal* result, vreal* scratch, const vreal* left, const real* matrix) {
  if constexpr (2 * columns <= POINT_THREADS) { // too few columns for the threads
    reduce_rows<rows * columns, inner, plus>(result, scratch, 0, [&](int index) {
      const int k = index % inner;
      return left[index / inner / columns * inner + k] * matrix[k * columns + index / inner % columns];
    });
  } else {
    constexpr int BLOCK = 10;
    constexpr int WHOLE = columns - columns % (BLOCK * POINT_THREADS);
    constexpr int REST = round_up(columns - WHOLE, POINT_THREADS) / POINT_THREADS;
    for (int row = 0; row < rows; row++, result += columns, left += inner) {
      for (int first = 0; first < WHOLE; first += BLOCK * POINT_THREADS)
        matmul_columns<inner, columns, BLOCK>(result, left, matrix, first);
      if constexpr (REST > 0) matmul_columns<inner, columns, REST>(result, left, matrix, WHOLE);
    }
    sync_point();
  }
}
