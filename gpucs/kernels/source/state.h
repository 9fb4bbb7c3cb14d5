// Moving the entries of a run's state between the engine's tensors and the workspace.
//
// The type that an algorithm gives an entry says what it is: a single number, an array, a `Row` or `Rows`. An
// algorithm that keeps one in another form overloads these three functions.
#pragma once
#include "rows.h"

// One run's part of a tensor.
template <class Number> struct Stored {
  Number* data;
  int size;
  int dim;

  INLINE int rows() const { return size / dim; }
};

template <class Number> INLINE Stored<Number> part_of(Number* tensor, int64 size, int64 run, int dim) {
  return {tensor + run * size, int(size), dim};
}

template <class Number> INLINE void allocate_entry(Number&, Stored<Number>, Workspace&) {}
template <class Number> INLINE void load_entry(Number& entry, Stored<Number> stored) { entry = *stored.data; }
template <class Number> INLINE void store_entry(Number entry, Stored<Number> stored) {
  for_each(1, [&](int) { *stored.data = entry; });
}

template <class Number> INLINE void allocate_entry(Number*& entry, Stored<Number> stored, Workspace& workspace) {
  entry = workspace.take<Number>(stored.size);
}
template <class Number> INLINE void load_entry(Number* entry, Stored<Number> stored) {
  for_each(stored.size, [&](int index) { entry[index] = stored.data[index]; });
}
template <class Number> INLINE void store_entry(Number* entry, Stored<Number> stored) {
  for_each(stored.size, [&](int index) { stored.data[index] = entry[index]; });
}

INLINE void allocate_entry(Rows& entry, Stored<real> stored, Workspace& workspace) {
  entry = Rows::take(workspace, stored.rows());
}
CPU_NOINLINE void load_entry(Rows entry, Stored<real> stored) {
  for_rows(stored.rows(), [&](int row) {
    for_in_row(stored.dim, [&](int at) { entry[row].data[at] = stored.data[row * stored.dim + at]; });
    for_in_row(ROW_LENGTH - stored.dim, [&](int at) { entry[row].data[stored.dim + at] = 0; });
  });
}
template <class Indexable> CPU_NOINLINE void store_rows(Indexable entry, Stored<real> stored) {
  for_rows(stored.rows(), [&](int row) {
    const real* coordinates = entry[row].data;
    for_in_row(stored.dim, [&](int at) { stored.data[row * stored.dim + at] = coordinates[at]; });
  });
}
INLINE void store_entry(Rows entry, Stored<real> stored) { store_rows(entry, stored); }

INLINE void allocate_entry(Row& entry, Stored<real>, Workspace& workspace) { entry = Row::take(workspace); }
INLINE void load_entry(Row entry, Stored<real> stored) { load_entry(Rows{entry.data}, stored); }
INLINE void store_entry(Row entry, Stored<real> stored) { store_entry(Rows{entry.data}, stored); }
