// What the code of an objective is written in: access to memory, and the loops that a point's threads share.
#pragma once
#include "batch.h"
#include "numbers.h"

#if IS_CUDA
#include "cuda/points.h"
#else
#include "cpu/points.h"
#endif

// Scratch memory holds arrays of any type. A position may differ from lane to lane.
template <class Vector> constexpr int SLOTS_OF = (sizeof(Vector) + sizeof(vreal) - 1) / sizeof(vreal);

template <class Vector> INLINE Vector read(const vreal* slots, int position) {
  Vector numbers;
  COPY_BYTES(&numbers, slots + position * SLOTS_OF<Vector>, sizeof(numbers));
  return numbers;
}

template <class Vector> INLINE void write(vreal* slots, int position, Vector numbers) {
  COPY_BYTES(slots + position * SLOTS_OF<Vector>, &numbers, sizeof(numbers));
}

template <> INLINE vreal read<vreal>(const vreal* slots, int position) { return slots[position]; }
INLINE void write(vreal* slots, int position, vreal numbers) { slots[position] = numbers; }

// The lanes hold points of one problem, or in a descent, each lane has a problem's data and its outputs to itself.
#if defined(LANES_ARE_APART)
using run_real = vreal;
INLINE void put_output(const Taps taps, int index, vreal numbers) { store(taps.outputs + index * WIDTH, numbers); }
#else
using run_real = real;
INLINE void put_output(const Taps taps, int index, vreal number) {
  if (point_group() == 0) taps.outputs[index] = lane(number, 0); // the other groups of threads only repeat the point
}
#endif

// Of constants, and of a run's data.
INLINE vreal look_up(const real* table, int position) { return splat(table[position]); }
INLINE int64 look_up(const int64* table, int position) { return table[position]; }

#if !IS_CUDA
template <class Vector> INLINE Vector read(const vreal* slots, vint positions) {
  return from_lanes<Vector>([&](int which) { return read<Vector>(slots, int(positions[which]))[which]; });
}

template <class Vector> INLINE void write(vreal* slots, vint positions, Vector numbers) {
  for (int which = 0; which < WIDTH; which++) {
    Vector changed = read<Vector>(slots, int(positions[which]));
    changed[which] = numbers[which];
    write(slots, int(positions[which]), changed);
  }
}

INLINE vreal look_up(const real* table, vint positions) {
  return from_lanes<vreal>([&](int which) { return table[positions[which]]; });
}

INLINE vint look_up(const int64* table, vint positions) {
  return from_lanes<vint>([&](int which) { return table[positions[which]]; });
}

template <class Position> INLINE vreal look_up(const vreal* table, Position at) { return read<vreal>(table, at); }
#endif

// A screening notes which way each condition goes. All lanes then have the same point.
INLINE void watch(const Taps taps, int condition, vmask holds) {
  if (taps.ways) atomic_max(taps.ways[2 * condition + (lane(holds, 0) != 0)], 1);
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

// The same, by one thread, where the order matters.
template <int count, class Body> INLINE void for_elements_in_turn(Body body) {
  for (int index = 0; index < count && thread_in_point() == 0; index++) body(index);
  sync_point();
}

// Joins every `step`-th of `length` terms, beginning with the `first`.
template <int length, class Vector, Vector (*join)(Vector, Vector), int step, class Term>
INLINE Vector join_terms(int first, Vector total, Term term) {
  if constexpr (IS_CUDA || length < 8) {
    for_every<length, step, IS_SHORT ? 16 : 2>(first, [&](int index) { total = join(total, term(index)); });
    return total;
  } else { // four chains hide each other's latency, and keep rounding errors small
    Vector totals[] = {total, total, total, total};
    const auto add = [&](int index, int chains) {
      UNROLL(4)
      for (int chain = 0; chain < chains; chain++) totals[chain] = join(totals[chain], term(index + chain));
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

// The threads of a point share the terms, and each of them gets the result.
template <int length, class Vector, Vector (*join)(Vector, Vector), class Term>
INLINE Vector reduce_row(vreal* scratch, Vector identity, Term term) {
  return point_total<join>(join_terms<length, Vector, join, POINT_THREADS>(thread_in_point(), identity, term), scratch);
}

// result [rows]: each joins `length` terms. The threads of a point share out the rows, or else each row.
template <int rows, int length, class Vector, Vector (*join)(Vector, Vector), class Term>
INLINE void reduce_rows(vreal* result, vreal* scratch, Vector identity, Term term) {
  if constexpr (rows >= POINT_THREADS || rows >= length) {
    for_elements<rows>([&](int row) {
      result[row] = join_terms<length, Vector, join, 1>(0, identity, [&](int index) { return term(row, index); });
    });
  } else {
    for (int row = 0; row < rows; row++) {
      const vreal total =
          reduce_row<length, Vector, join>(scratch, identity, [&](int index) { return term(row, index); });
      if (thread_in_point() == 0) result[row] = total;
    }
    sync_point();
  }
}

// result [rows, length]: running totals along each row.
template <int rows, int length, class Vector, Vector (*join)(Vector, Vector), class Term>
INLINE void scan_rows(vreal* result, Vector identity, Term term) {
  for_elements<rows>([&](int row) {
    Vector total = identity;
    for (int index = 0; index < length; index++)
      write(result, row * length + index, total = join(total, term(row, index)));
  });
}

// Sorts each row of `keys` [rows, length], and writes where each key came from to `order`. NaN comes last, and ties
// keep their order. Batcher's merge exchange (Knuth, algorithm 5.2.2 M) compares the same places in every lane.
template <int rows, int length, class Vector> CPU_NOINLINE void sort_rows(vreal* keys, vreal* order) {
  const auto exchange = [&](int low, int high) {
    const Vector x = read<Vector>(keys, low), y = read<Vector>(keys, high);
    const vint i = read<vint>(order, low), j = read<vint>(order, high);
    const vmask is_tie = as_mask((x == y) | ((x != x) & (y != y)));
    const vmask swaps = where(is_tie, as_mask(j < i), as_mask((y < x) | (x != x)));
    write(keys, low, where(swaps, y, x));
    write(keys, high, where(swaps, x, y));
    write(order, low, where(swaps, j, i));
    write(order, high, where(swaps, i, j));
  };
  for_elements<rows * length>([&](int index) { write(order, index, as_vint(int64(index % length))); });
  int half = 1;
  while (2 * half < length) half *= 2;
  for (int p = half; p > 0; p /= 2)
    for (int q = 2 * half, r = 0, d = p; q > p; q /= 2, r = p, d = q - p)
      for_elements<rows * length>([&](int index) {
        if (index % length < length - d && (index % length & p) == r) exchange(index, index + d);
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
    reduce_rows<rows * columns, inner, vreal, plus>(result, scratch, splat(0), [&](int index, int k) {
      return left[index / columns * inner + k] * matrix[k * columns + index % columns];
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
