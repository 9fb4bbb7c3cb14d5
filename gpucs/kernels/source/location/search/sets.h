// A set of centers, its cost and its simple moves: its references are search/neighbors.py and `SiteSets`.
#pragma once
#include "workspace.h"

constexpr int CLOSED = -1;
using Nest = int64*; // p sites

struct Lists {
  int64 customers, length, sites, p;
  const int* near;   // [customers, length + 1]: nearest first, and last the dummy site, whose number is `sites`
  const real* costs; // of those
  const int64* anchors;
  const real* opening;
  const int64* pivot_ranks; // [pivots, sites]

  INLINE const int* near_of(int customer) const { return near + customer * (length + 1); }
  INLINE const real* costs_of(int customer) const { return costs + customer * (length + 1); }
  INLINE int nearby(int64 site, int rank) const { return near_of(anchors[site])[rank]; }
};

struct Sets : Lists {
  int* slots; // [sites + 1]: each site's position in the nest that was marked last. The dummy site's is p
  Nest targets;
  real* partial_sums;

  INLINE Sets(const Lists& lists, Workspace& workspace)
      : Lists(lists), slots(workspace.take<int>(sites + 1)), targets(workspace.take<int64>(p)),
        partial_sums(workspace.take<real>(WARP_SIZE)) {}

  INLINE void copy(Nest to, const int64* from) const {
    for_each(p, [&](int slot) { to[slot] = from[slot]; });
  }

  CPU_NOINLINE void mark(const int64* nest) const {
    for_each(sites + 1, [&](int site) { slots[site] = site < sites ? CLOSED : p; });
    for_each(p, [&](int slot) { slots[nest[slot]] = slot; });
  }

  INLINE bool lacks(int64 site) const { return slots[site] == CLOSED; }

  // The first rank in a list, from `rank` on, that holds a center.
  INLINE int next_center(const int* list, int rank) const {
    while (lacks(list[rank])) rank++;
    return rank;
  }

  CPU_NOINLINE real cost(const int64* nest) const {
    mark(nest);
    const real fixed = block_sum(partial_sums, p, [&](int slot) { return opening[nest[slot]]; });
    return fixed +
           block_sum(partial_sums, customers, [&](int at) { return costs_of(at)[next_center(near_of(at), 0)]; });
  }

  template <class Target> INLINE void move(Nest moved, const int64* nest, Target target_of) const {
    for_each(p, [&](int slot) { targets[slot] = target_of(slot); });
    move_to_targets(moved, nest);
  }

  // Each center moves, unless its target is in the nest or an earlier center wants it too.
  CPU_NOINLINE void move_to_targets(Nest moved, const int64* nest) const {
    for_each(sites + 1, [&](int site) { slots[site] = p; });
    for_each(p, [&](int slot) { slots[nest[slot]] = CLOSED; });
    for_each(p, [&](int slot) { atomic_min(slots[targets[slot]], slot); });
    for_each(p, [&](int slot) { moved[slot] = slots[targets[slot]] == slot ? targets[slot] : nest[slot]; });
  }

  // `child` is `nest` with the donor's entering sites in the places of its leaving ones. Their numbers match.
  template <class Leaves, class Enters>
  INLINE void exchange(Nest child, const int64* nest, Leaves leaves, const int64* donor, Enters enters) const {
    for_each(1, [&](int) {
      for (int slot = 0, next = 0; slot < p; slot++) {
        while (leaves(slot) && !enters(next)) next++;
        targets[slot] = leaves(slot) ? donor[next++] : nest[slot];
      }
    });
    copy(child, targets);
  }
};
