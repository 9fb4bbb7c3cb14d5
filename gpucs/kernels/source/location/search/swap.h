// A pass of fast interchange: its reference is search/swap.py. Slot p is the dummy site's.
#pragma once
#include "generated/constants.h"
#include "location/search/sets.h"
#include "sorter.h"

struct Swaps : Sets {
  bool tries_all;
  int tried;                                                    // centers that a site is tried against for its extra
  int *first_slots, *second_slots, *first_ranks, *second_ranks; // [customers]
  real *gains, *extras, *priorities;                            // [sites], [sites, tried] and [sites]
  int *nearest_slots, *next_slots, *closed;                     // [sites]
  real *losses, *priority_of_area, *priority_nearby;            // [p + 1]
  int *far_slots, *entering;                                    // [p + 1]
  Sorter<real> by_loss, by_gain;

  INLINE Swaps(const Sets& sets, Workspace& space)
      : Sets(sets), tries_all(p <= EVERY_PAIR_UP_TO), tried(tries_all ? p + 1 : 2),
        first_slots(space.take<int>(customers)), second_slots(space.take<int>(customers)),
        first_ranks(space.take<int>(customers)), second_ranks(space.take<int>(customers)),
        gains(space.take<real>(sites + 1)), extras(space.take<real>((sites + 1) * tried)),
        priorities(space.take<real>(sites)), nearest_slots(space.take<int>(sites)), next_slots(space.take<int>(sites)),
        closed(space.take<int>(sites)), losses(space.take<real>(p + 1)), priority_of_area(space.take<real>(p + 1)),
        priority_nearby(space.take<real>(p + 1)), far_slots(space.take<int>(p + 1)), entering(space.take<int>(p + 1)),
        by_loss(space, p + 1), by_gain(space, p + 1) {}

  // Returns whether `nest` changed.
  CPU_NOINLINE bool pass(Nest nest, const real* noise) const {
    serve(nest);
    tries_all ? add_up<true>() : add_up<false>();
    if (!tries_all) find_far_slots();
    for_each(sites, [&](int site) { rank(site, noise[site]); });
    find_conflicts();
    for_each(sites, [&](int site) {
      if (priorities[site] >= 0 &&
          priorities[site] >= max(priority_nearby[closed[site]], priority_nearby[nearest_slots[site]]))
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
      const int first = next_center(list, 0);
      const int second = next_center(list, first + (first < length));
      first_ranks[at] = first;
      first_slots[at] = slots[list[first]];
      second_ranks[at] = second;
      second_slots[at] = slots[list[second]];
    });
    for_each(sites, [&](int site) {
      nearest_slots[site] = first_slots[anchors[site]];
      next_slots[site] = second_slots[anchors[site]];
      gains[site] = 0;
    });
    for_each(sites * tried, [&](int place) { extras[place] = 0; });
  }

  template <bool for_all> INLINE void add_up() const {
    for_rows(customers, [&](int at) {
      const int* list = near_of(at);
      const int slot = first_slots[at];
      const int end = second_ranks[at];
      const real* list_costs = costs_of(at);
      const real paid = list_costs[first_ranks[at]];
      const real fallback = list_costs[end];
      if (thread_in_row() == 0) atomic_add(losses[slot], fallback - paid);
      for_in_row(end, [&](int rank) {
        const int site = list[rank];
        const real extra = fallback - max(list_costs[rank], paid);
        if (!IS_CUDA || list_costs[rank] < paid) atomic_add(gains[site], max(paid - list_costs[rank], real(0)));
        if (for_all)
          atomic_add(extras[site * tried + slot], extra);
        else
          atomic_add(extras[2 * site + (nearest_slots[site] != slot)],
                     extra * ((nearest_slots[site] == slot) | (next_slots[site] == slot)));
      });
    });
  }

  // The area with the k-th largest gain is offered the center with the k-th smallest loss.
  INLINE void find_far_slots() const {
    for_each(p + 1, [&](int slot) { priority_of_area[slot] = 0; });
    for_each(sites, [&](int site) { atomic_max(priority_of_area[nearest_slots[site]], gains[site] - opening[site]); });
    const int* cheapest = by_loss.sort(p + 1, [&](int slot) { return losses[slot]; }).order;
    const int* by_falling_gain = by_gain.sort(p + 1, [&](int slot) { return -priority_of_area[slot]; }).order;
    for_each(p + 1, [&](int place) { far_slots[by_falling_gain[place]] = cheapest[place]; });
  }

  // Finds the best center for a site to replace, and the priority of that swap.
  INLINE void rank(int site, real noise) const {
    int best = tries_all ? 0 : far_slots[nearest_slots[site]];
    real change = tries_all ? -INF : -losses[best];
    for (int option = 0; option < tried; option++) {
      const int slot = tries_all ? option : option ? next_slots[site] : nearest_slots[site];
      const real other = extras[site * tried + option] - losses[slot];
      if (tries_all ? other > change : other >= change) {
        change = other;
        best = slot;
      }
    }
    const real profit = gains[site] - opening[site] + change;
    const real tiny = EPSILON * gains[site];
    closed[site] = best;
    priorities[site] =
        lacks(site) && profit >= 0 ? (profit + tiny) * (1 + RELATIVE_NOISE * noise) + ABSOLUTE_NOISE * noise : -1;
  }

  // For each area, the highest priority among the swaps that touch it or an area next to it.
  INLINE void find_conflicts() const {
    for_each(p + 1, [&](int slot) { priority_of_area[slot] = -1, entering[slot] = -1; });
    for_each(sites, [&](int site) {
      if (priorities[site] < 0) return;
      atomic_max(priority_of_area[closed[site]], priorities[site]),
          atomic_max(priority_of_area[nearest_slots[site]], priorities[site]);
    });
    for_each(p + 1, [&](int slot) {
      priority_nearby[slot] = priority_of_area[slot];
      priority_of_area[slot] = slot < p ? priority_of_area[slot] : -1;
    });
    for_each(customers, [&](int at) {
      atomic_max(priority_nearby[first_slots[at]], priority_of_area[second_slots[at]]);
      atomic_max(priority_nearby[second_slots[at]], priority_of_area[first_slots[at]]);
    });
  }
};
