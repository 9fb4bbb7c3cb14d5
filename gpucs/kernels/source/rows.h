// Points, as rows of coordinates. One build serves every dimension up to MAX_DIM.
#pragma once
#include "workspace.h"

// A row is padded to whole vectors. The box is [0, 0] there, so the padding of a point is 0.
constexpr int ROW_STEP = ROW_THREADS * WIDTH;
constexpr int ROW_LENGTH = round_up(MAX_DIM, ROW_STEP);
constexpr int PITCH = ROW_LENGTH + BANK_PADDING; // from one row to the next

// Within `for_rows`: `body` gets the first coordinate of each of this thread's vectors.
template <class Body> INLINE void for_coordinates(Body body) {
  UNROLL(8)
  for (int first = 0; first < ROW_LENGTH; first += ROW_STEP) body(first + thread_in_row());
}

// Within `for_rows`: the sum of `term` over a row.
template <class Term> INLINE real sum_coordinates(Term term) {
  vreal sums = splat(0);
  for_coordinates([&](int at) { sums += term(at); });
  return row_total(horizontal_sum(sums));
}

// Its writing methods are for use within `for_rows`. A thread may read back the coordinates that it wrote.
struct Row {
  real* data;

  static INLINE Row take(Workspace& workspace) { return {workspace.take<real>(PITCH)}; }

  INLINE vreal operator[](int at) const { return load(data + at); }

  template <class Formula> INLINE void fill(Formula formula) const {
    for_coordinates([&](int at) { store(data + at, formula(at)); });
  }

  INLINE void copy(Row source) const {
    fill([&](int at) { return source[at]; });
  }

  INLINE void copy_if(bool condition, Row source) const;

  // Each coordinate becomes finish(at, the sum of term(k, at) over k < count), as in a matrix product.
  template <class Term, class Finish> INLINE void fill_with_sum(int count, Term term, Finish finish) const {
    constexpr int VECTORS = ROW_LENGTH / ROW_STEP;
    constexpr int REST = VECTORS % SUMS_IN_REGISTERS;
    for (int first = 0; first < VECTORS - REST; first += SUMS_IN_REGISTERS)
      fill_part<SUMS_IN_REGISTERS>(first, count, term, finish);
    if constexpr (REST > 0) fill_part<REST>(VECTORS - REST, count, term, finish);
  }

private:
  static constexpr int SUMS_IN_REGISTERS = 8;

  template <int vectors, class Term, class Finish>
  INLINE void fill_part(int first, int count, Term term, Finish finish) const {
    const int start = first * ROW_STEP + thread_in_row();
    vreal sums[vectors] = {};
#if IS_CUDA
    UNROLL(6)
#endif
    for (int k = 0; k < count; k++) {
      UNROLL(8)
      for (int index = 0; index < vectors; index++) sums[index] += term(k, start + index * ROW_STEP);
    }
    UNROLL(8)
    for (int index = 0; index < vectors; index++)
      store(data + start + index * ROW_STEP, finish(start + index * ROW_STEP, sums[index]));
  }
};

// A CPU chooses by arithmetic, since a branch on which of two points is better is mispredicted half the time.
INLINE Row select(bool condition, Row chosen, Row other) {
  if (IS_CUDA) return condition ? chosen : other;
  const uint64 difference = uint64(chosen.data) ^ uint64(other.data);
  return {reinterpret_cast<real*>(uint64(other.data) ^ (difference & -uint64(condition)))};
}

INLINE void Row::copy_if(bool condition, Row source) const {
  constexpr int VECTORS_OF_A_MISPREDICTION = 12; // copying so many takes as long
  if (!IS_CUDA && ROW_LENGTH <= VECTORS_OF_A_MISPREDICTION * WIDTH) return copy(select(condition, source, *this));
  if (condition) copy(source);
}

// A row that is only read, within `for_rows`. A CUDA thread loads all its coordinates at once, and so waits only once.
template <vreal (*fetch)(const real*) = load> class PreloadedRow {
  static constexpr int VECTORS = ROW_LENGTH / ROW_STEP;
  static constexpr bool FITS_REGISTERS = IS_CUDA && VECTORS <= 4;
  const real* data;
  vreal loaded[FITS_REGISTERS ? VECTORS : 1];

public:
  INLINE PreloadedRow(const real* data) : data(data) {
    if (FITS_REGISTERS) for_coordinates([&](int at) { loaded[(at - thread_in_row()) / ROW_STEP] = fetch(data + at); });
  }

  INLINE vreal operator[](int at) const {
    return FITS_REGISTERS ? loaded[(at - thread_in_row()) / ROW_STEP] : load(data + at);
  }
};

struct Rows {
  real* data;

  static INLINE Rows take(Workspace& workspace, int64 count) { return {workspace.take<real>(count * PITCH)}; }

  INLINE Row operator[](int row) const { return {data + row * PITCH}; }
  INLINE Rows from(int row) const { return {data + row * PITCH}; }
};
