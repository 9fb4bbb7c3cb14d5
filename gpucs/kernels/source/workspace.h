// The jobs of a launch, and the memory that each works in.
#pragma once
#include "backend.h"

struct Grid {
  int64 jobs, workers;
  byte* workspace; // [workers, workspace_bytes]. On CUDA, null stands for each block's shared memory
  int64 workspace_bytes;
  int64* needed_bytes; // [1], or null. If given, the launch only writes how large a workspace must be
};

// A bump allocator over one worker's memory.
class Workspace {
  byte* start;
  int64 used = 0;

public:
  INLINE Workspace(const Grid& grid, int64 worker) : start(grid.workspace + worker * grid.workspace_bytes) {
#if IS_CUDA
    if (ALWAYS_SHARED || !grid.workspace)
      start = shared_memory + ALIGNMENT; // known at build time, it allows 32-bit addresses
#endif
  }

  // There is room for a vector that starts at the last item.
  template <class Item> INLINE Item* take(int64 count) {
    Item* const taken = reinterpret_cast<Item*>(start + used);
    used += round_up(count * sizeof(Item) + (WIDTH - 1) * sizeof(real), ALIGNMENT);
    return taken;
  }

  // Call it once all memory is taken. If it returns true, none of it may be touched.
  INLINE bool is_only_measured(const Grid& grid) const {
    if (grid.needed_bytes) for_each(1, [&](int) { *grid.needed_bytes = used; });
    return grid.needed_bytes;
  }
};
