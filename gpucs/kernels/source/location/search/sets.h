// A set of centers, its cost and its simple moves: the twin of search/neighbors.py and of `SiteSets`.

constexpr int CLOSED = -1;
using Nest = whole*; // p sites

struct Lists {
  whole customers, length, sites, p;
  const int* near;   // [customers, length + 1]: nearest first, and last the stand-in, whose number is `sites`
  const real* costs; // of those
  const whole* anchors;
  const real* opening;
  const whole* pivot_ranks; // [pivots, sites]

  INLINE const int* near_of(int customer) const { return near + customer * (length + 1); }
  INLINE const real* costs_of(int customer) const { return costs + customer * (length + 1); }
  INLINE int nearby(whole site, int rank) const { return near_of(anchors[site])[rank]; }
};

struct Sets : Lists {
  int* slots; // [sites + 1]: each site's position in the nest that was marked last. The stand-in's is p
  Nest targets;
  real* total;

  INLINE Sets(const Lists& lists, Workspace& workspace)
      : Lists(lists), slots(workspace.take<int>(sites + 1)), targets(workspace.take<whole>(p)),
        total(workspace.take<real>(1)) {}

  INLINE void copy(Nest to, const whole* from) const {
    for_each(p, [&](int slot) { to[slot] = from[slot]; });
  }

  OUT_OF_LINE void mark(const whole* nest) const {
    for_each(sites + 1, [&](int site) { slots[site] = site < sites ? CLOSED : p; });
    for_each(p, [&](int slot) { slots[nest[slot]] = slot; });
  }

  INLINE bool lacks(whole site) const { return slots[site] == CLOSED; }

  // The first rank in a list, from `rank` on, that holds a center.
  INLINE int next_center(const int* list, int rank) const {
    while (lacks(list[rank])) rank++;
    return rank;
  }

  OUT_OF_LINE real cost(const whole* nest) const {
    mark(nest);
    const real fixed = sum_each(total, p, [&](int slot) { return opening[nest[slot]]; });
    return fixed + sum_each(total, customers, [&](int at) { return costs_of(at)[next_center(near_of(at), 0)]; });
  }

  template <class Target> INLINE void move(Nest moved, const whole* nest, Target target_of) const {
    for_each(p, [&](int slot) { targets[slot] = target_of(slot); });
    move_to_targets(moved, nest);
  }

  // Each center moves, unless its target is in the nest or an earlier center wants it too.
  OUT_OF_LINE void move_to_targets(Nest moved, const whole* nest) const {
    for_each(sites + 1, [&](int site) { slots[site] = p; });
    for_each(p, [&](int slot) { slots[nest[slot]] = CLOSED; });
    for_each(p, [&](int slot) { lower_to(slots[targets[slot]], slot); });
    for_each(p, [&](int slot) { moved[slot] = slots[targets[slot]] == slot ? targets[slot] : nest[slot]; });
  }

  // `child` is `nest` with the donor's entering sites in the places of its leaving ones. Their numbers match.
  template <class Leaves, class Enters>
  INLINE void exchange(Nest child, const whole* nest, Leaves leaves, const whole* donor, Enters enters) const {
    for_each(1, [&](int) {
      for (int slot = 0, next = 0; slot < p; slot++) {
        while (leaves(slot) && !enters(next)) next++;
        targets[slot] = leaves(slot) ? donor[next++] : nest[slot];
      }
    });
    copy(child, targets);
  }
};
