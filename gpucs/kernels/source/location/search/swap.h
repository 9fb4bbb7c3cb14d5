// A pass of swap search: its reference is search/swap.py. Slot p is the stand-in's.
#pragma once
#include "generated/constants.h"
#include "location/search/sets.h"
#include "sorter.h"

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
  CPU_NOINLINE bool pass(Nest nest, const real* noise) const {
    serve(nest);
    tries_all ? add_up<true>() : add_up<false>();
    if (!tries_all) find_spare();
    for_each(sites, [&](int site) { rank(site, noise[site]); });
    find_rivals();
    for_each(sites, [&](int site) {
      if (priorities[site] >= 0 && priorities[site] >= max(rivals[closed[site]], rivals[owners[site]]))
        atomic_max(entering[closed[site]], site);
    });
    for_each(p, [&](int slot) { nest[slot] = entering[slot] < 0 ? nest[slot] : entering[slot]; });
    return count_if(p, [&](int slot) { return entering[slot] >= 0; });
  }

  INLINE void serve(const int64* nest) const {
    mark(nest);
    for_each(p + 1, [&](int slot) { losses[slot] = slot < p ? -opening[nest[slot]] : INF; });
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
    for_rows(customers, [&](int at) {
      const int *list = near_of(at), slot = first_slots[at], end = second_ranks[at];
      const real *offers = costs_of(at), paid = offers[first_ranks[at]], fallback = offers[end];
      if (thread_in_row() == 0) atomic_add(losses[slot], fallback - paid);
      for_in_row(end, [&](int rank) {
        const int site = list[rank];
        const real rescue = fallback - max(offers[rank], paid);
        if (!IS_CUDA || offers[rank] < paid) atomic_add(gains[site], max(paid - offers[rank], real(0)));
        if (for_all)
          atomic_add(rescues[site * tried + slot], rescue);
        else
          atomic_add(rescues[2 * site + (owners[site] != slot)],
                     rescue * ((owners[site] == slot) | (runners_up[site] == slot)));
      });
    });
  }

  // The area with the k-th largest gain is offered the center with the k-th smallest loss.
  INLINE void find_spare() const {
    for_each(p + 1, [&](int slot) { claims[slot] = 0; });
    for_each(sites, [&](int site) { atomic_max(claims[owners[site]], gains[site] - opening[site]); });
    const int* cheapest = by_loss.sort(p + 1, [&](int slot) { return losses[slot]; }).order;
    const int* neediest = by_gain.sort(p + 1, [&](int slot) { return -claims[slot]; }).order;
    for_each(p + 1, [&](int place) { spare[neediest[place]] = cheapest[place]; });
  }

  // Finds the best center for a site to replace, and the priority of that swap.
  INLINE void rank(int site, real noise) const {
    int best = tries_all ? 0 : spare[owners[site]];
    real change = tries_all ? -INF : -losses[best];
    for (int option = 0; option < tried; option++) {
      const int slot = tries_all ? option : option ? runners_up[site] : owners[site];
      const real other = rescues[site * tried + option] - losses[slot];
      if (tries_all ? other > change : other >= change) change = other, best = slot;
    }
    const real profit = gains[site] - opening[site] + change, tiny = EPSILON * gains[site];
    closed[site] = best;
    priorities[site] =
        lacks(site) && profit >= 0 ? (profit + tiny) * (1 + RELATIVE_NOISE * noise) + ABSOLUTE_NOISE * noise : -1;
  }

  // For each area, the highest priority among the swaps that touch it or an area next to it.
  INLINE void find_rivals() const {
    for_each(p + 1, [&](int slot) { claims[slot] = -1, entering[slot] = -1; });
    for_each(sites, [&](int site) {
      if (priorities[site] < 0) return;
      atomic_max(claims[closed[site]], priorities[site]), atomic_max(claims[owners[site]], priorities[site]);
    });
    for_each(p + 1, [&](int slot) { rivals[slot] = claims[slot], claims[slot] = slot < p ? claims[slot] : -1; });
    for_each(customers, [&](int at) {
      atomic_max(rivals[first_slots[at]], claims[second_slots[at]]);
      atomic_max(rivals[second_slots[at]], claims[first_slots[at]]);
    });
  }
};
