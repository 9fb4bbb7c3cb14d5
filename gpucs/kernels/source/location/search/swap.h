// A pass of swap search: the twin of search/swap.py. Slot p is the stand-in's.

constexpr int EVERY_PAIR_UP_TO = 64;

struct Swaps : Sets {
  bool tries_all;
  int tried; // centers that a site is tried against for what it rescues
  int *first_slots, *second_slots, *first_ranks, *second_ranks; // [customers]
  real *gains, *rescues, *priorities;                           // [sites], [sites, tried] and [sites]
  int *owners, *runners_up, *closed;                            // [sites]
  real *losses, *claims, *rivals;                               // [p + 1]
  int *spare, *entering;                                        // [p + 1]
  Sorter<real> by_loss, by_gain;

  INLINE Swaps(const Sets& sets, Workspace& space)
      : Sets(sets), tries_all(p <= EVERY_PAIR_UP_TO), tried(tries_all ? p + 1 : 2),
        first_slots(space.take<int>(customers)), second_slots(space.take<int>(customers)),
        first_ranks(space.take<int>(customers)), second_ranks(space.take<int>(customers)),
        gains(space.take<real>(sites + 1)), rescues(space.take<real>((sites + 1) * tried)),
        priorities(space.take<real>(sites)), owners(space.take<int>(sites)), runners_up(space.take<int>(sites)),
        closed(space.take<int>(sites)), losses(space.take<real>(p + 1)), claims(space.take<real>(p + 1)),
        rivals(space.take<real>(p + 1)), spare(space.take<int>(p + 1)), entering(space.take<int>(p + 1)),
        by_loss(space, p + 1), by_gain(space, p + 1) {}

  // Returns whether `nest` changed.
  OUT_OF_LINE bool pass(Nest nest, const real* noise) const {
    serve(nest);
    tries_all ? add_up<true>() : add_up<false>();
    if (!tries_all) find_spare();
    for_each(sites, [&](int site) { rank(site, noise[site]); });
    find_rivals();
    for_each(sites, [&](int site) {
      if (priorities[site] >= 0 && priorities[site] >= larger(rivals[closed[site]], rivals[owners[site]]))
        raise_to(entering[closed[site]], site);
    });
    for_each(p, [&](int slot) { nest[slot] = entering[slot] < 0 ? nest[slot] : entering[slot]; });
    return sum_each(total, p, [&](int slot) { return real(entering[slot] >= 0); }) > 0;
  }

  INLINE void serve(const whole* nest) const {
    mark(nest);
    for_each(p + 1, [&](int slot) { losses[slot] = slot < p ? -opening[nest[slot]] : INFINITE; });
    for_each(customers, [&](int at) {
      const int* list = near_of(at);
      const int first = next_center(list, 0), second = next_center(list, first + (first < length));
      first_ranks[at] = first, first_slots[at] = slots[list[first]];
      second_ranks[at] = second, second_slots[at] = slots[list[second]];
    });
    for_each(sites, [&](int site) {
      owners[site] = first_slots[anchors[site]], runners_up[site] = second_slots[anchors[site]], gains[site] = 0;
    });
    for_each(sites * tried, [&](int place) { rescues[place] = 0; });
  }

  template <bool for_all> INLINE void add_up() const {
    for_each(customers, [&](int at) {
      const int *list = near_of(at), slot = first_slots[at], end = second_ranks[at];
      const real *offers = costs_of(at), paid = offers[first_ranks[at]], fallback = offers[end];
      add_to(losses[slot], fallback - paid);
      for (int rank = 0; rank < end; rank++) {
        const int site = list[rank];
        const real rescue = fallback - larger(offers[rank], paid);
        add_to(gains[site], larger(paid - offers[rank], real(0)));
        if (for_all)
          add_to(rescues[site * tried + slot], rescue);
        else
          add_to(rescues[2 * site + (owners[site] != slot)],
                 rescue * ((owners[site] == slot) | (runners_up[site] == slot)));
      }
    });
  }

  // The area with the k-th largest gain is offered the center with the k-th smallest loss.
  INLINE void find_spare() const {
    for_each(p + 1, [&](int slot) { claims[slot] = 0; });
    for_each(sites, [&](int site) { raise_to(claims[owners[site]], gains[site] - opening[site]); });
    const int* cheapest = by_loss.sort(p + 1, [&](int slot) { return losses[slot]; });
    const int* neediest = by_gain.sort(p + 1, [&](int slot) { return -claims[slot]; });
    for_each(p + 1, [&](int place) { spare[neediest[place]] = cheapest[place]; });
  }

  // Finds the best center for a site to replace, and the priority of that swap.
  INLINE void rank(int site, real noise) const {
    int best = tries_all ? 0 : spare[owners[site]];
    real change = tries_all ? -INFINITE : -losses[best];
    for (int option = 0; option < tried; option++) {
      const int slot = tries_all ? option : option ? runners_up[site] : owners[site];
      const real other = rescues[site * tried + option] - losses[slot];
      if (tries_all ? other > change : other >= change) change = other, best = slot;
    }
    const real profit = gains[site] - opening[site] + change, tiny = BY_PRECISION(0x1p-52, 0x1p-23f) * gains[site];
    closed[site] = best;
    priorities[site] =
        lacks(site) && profit >= 0 ? (profit + tiny) * (1 + real(0.01) * noise) + real(1e-20) * noise : -1;
  }

  // For each area, the highest priority among the swaps that touch it or an area next to it.
  INLINE void find_rivals() const {
    for_each(p + 1, [&](int slot) { claims[slot] = -1, entering[slot] = -1; });
    for_each(sites, [&](int site) {
      if (priorities[site] < 0) return;
      raise_to(claims[closed[site]], priorities[site]), raise_to(claims[owners[site]], priorities[site]);
    });
    for_each(p + 1, [&](int slot) { rivals[slot] = claims[slot], claims[slot] = slot < p ? claims[slot] : -1; });
    for_each(customers, [&](int at) {
      raise_to(rivals[first_slots[at]], claims[second_slots[at]]);
      raise_to(rivals[second_slots[at]], claims[first_slots[at]]);
    });
  }
};
