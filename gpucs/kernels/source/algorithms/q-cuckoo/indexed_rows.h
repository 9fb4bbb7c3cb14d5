// A population that is reordered by its indices, so that its rows stay where they are.
#pragma once
#include "state.h"

// After its `count` members come `spare` rows for newcomers.
struct IndexedRows {
  int count, spare;
  Rows pool;
  int *indices, *next_indices;
  real* next_values;

  INLINE IndexedRows(Workspace& workspace, int count, int spare)
      : count(count), spare(spare), pool(Rows::take(workspace, count + spare)),
        indices(workspace.take<int>(count + spare)), next_indices(workspace.take<int>(count + spare)),
        next_values(workspace.take<real>(count)) {}

  INLINE Row operator[](int member) const { return pool[indices[member]]; }

  // Within a loop that sends every member and newcomer to a place of its own. `finish_moves` follows it.
  INLINE void move(int from, int to, real value) const {
    next_indices[to] = indices[from];
    if (to < count) next_values[to] = value;
  }

  INLINE void finish_moves(real*& values) {
    swap(indices, next_indices);
    swap(values, next_values);
  }
};

INLINE void allocate_entry(IndexedRows&, Stored<real>, Workspace&) {}
INLINE void store_entry(const IndexedRows& entry, Stored<real> stored) { store_rows(entry, stored); }
INLINE void load_entry(const IndexedRows& entry, Stored<real> stored) {
  for_each(entry.count + entry.spare, [&](int member) { entry.indices[member] = member; });
  load_entry(entry.pool, stored);
}
