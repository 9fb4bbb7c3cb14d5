// Partition crossover: its reference is search/regions.py, and `SiteSets.cross`.
// The nodes are the parent's slots, the child's slots, and a last one for the centers that both have.
#pragma once
#include "generated/constants.h"
#include "location/search/sets.h"
#include "sorter.h"

struct Regions : Sets {
  int common;
  int *differs, *labels, *earlier, *growth, *taken; // [nodes]
  real *own_changes, *changes;                      // [nodes]: by node, and by region
  int *old_nodes, *link_count;                      // [customers] and [1]
  int (*links)[2];                                  // [customers]
  real* paid;                                       // [customers]: in the parent
  Sorter<real> first_sorter, second_sorter;

  INLINE Regions(const Sets& sets, Workspace& space)
      : Sets(sets), common(2 * p), differs(space.take<int>(common + 1)), labels(space.take<int>(common + 1)),
        earlier(space.take<int>(common + 1)), growth(space.take<int>(common + 1)), taken(space.take<int>(common + 1)),
        own_changes(space.take<real>(common + 1)), changes(space.take<real>(common + 1)),
        old_nodes(space.take<int>(customers)), link_count(space.take<int>(1)), links(space.take<int[2]>(customers)),
        paid(space.take<real>(customers)), first_sorter(space, common + 1), second_sorter(space, common + 1) {}

  // Returns the number of sites that only the parent has. It leaves the parent marked.
  CPU_NOINLINE int compare(const int64* parent, const int64* child) const {
    mark(child);
    for_each(p, [&](int slot) { differs[slot] = lacks(parent[slot]); });
    mark(parent);
    for_each(p, [&](int slot) { differs[p + slot] = lacks(child[slot]); });
    return count_if(p, [&](int slot) { return differs[slot]; });
  }

  // `child` is `nest` with the partner's centers around a pivot, for a share `genes` / p of those that differ.
  CPU_NOINLINE void cross(Nest child, const int64* nest, const int64* partner, int pivot, int64 genes) const {
    const int count = (compare(nest, partner) * genes + p - 1) / p;
    const int64* ranks = pivot_ranks + pivot * sites;
    const int* leaving =
        first_sorter.sort(p, [&](int slot) { return differs[slot] ? ranks[nest[slot]] : sites; }).order;
    const int* entering =
        second_sorter.sort(p, [&](int at) { return differs[p + at] ? ranks[partner[at]] : sites; }).order;
    for_each(p, [&](int place) { taken[leaving[place]] = taken[p + entering[place]] = place < count; });
    exchange(child, nest, [&](int slot) { return taken[slot]; }, partner, [&](int slot) { return taken[p + slot]; });
  }

  // `child` becomes `parent`, with each region taken from the child where that costs no more.
  CPU_NOINLINE void keep_best(const int64* parent, Nest child) const {
    if (!compare(parent, child)) return copy(child, parent);
    link(parent, child);
    for (int round = 0; round < LINKING_ROUNDS; round++) {
      spread([&](int link) { atomic_min(labels[links[link][1]], earlier[links[link][0]]); }, *link_count);
      spread([&](int link) { atomic_min(labels[links[link][0]], earlier[links[link][1]]); }, *link_count);
      spread([&](int node) { labels[node] = earlier[earlier[node]]; }, common + 1);
    }
    choose();
    if (block_sum(partial_sums, common + 1, [&](int region) { return taken[region] ? 0 : changes[region]; }) < 0)
      return;
    auto moves = [&](int node) { return differs[node] && taken[labels[node]]; };
    exchange(child, parent, moves, child, [&](int slot) { return moves(p + slot); });
  }

  // Finds each node's change of cost, and the pairs of nodes that serve the same customer.
  INLINE void link(const int64* parent, const int64* child) const {
    for_each(common + 1, [&](int node) {
      const bool moves = node < common && differs[node];
      own_changes[node] = !moves ? 0 : node < p ? -opening[parent[node]] : opening[child[node - p]];
      labels[node] = node;
      changes[node] = 0;
      growth[node] = 0;
      if (node == common) *link_count = 0;
    });
    auto serve = [&](int customer, int first_node, real& cost) {
      const int rank = next_center(near_of(customer), 0);
      const int slot = slots[near_of(customer)[rank]];
      cost = costs_of(customer)[rank];
      return slot < p && differs[first_node + slot] ? first_node + slot : common;
    };
    for_each(customers, [&](int at) { old_nodes[at] = serve(at, 0, paid[at]); });
    mark(child);
    for_each(customers, [&](int at) {
      real cost;
      const int node = serve(at, p, cost);
      const int home = min(old_nodes[at], node);
      if (cost != paid[at]) atomic_add(own_changes[home], cost - paid[at]);
      if (node == common || node == home) return;
      int* const link = links[atomic_add(*link_count, 1)];
      link[0] = home;
      link[1] = node;
    });
  }

  template <class Body> INLINE void spread(Body body, int count) const {
    for_each(common + 1, [&](int node) { earlier[node] = labels[node]; });
    for_each(count, body);
  }

  // A region that needs one more center is paired with one that frees a center, the best with the best.
  INLINE void choose() const {
    for_each(common + 1, [&](int node) {
      atomic_add(changes[labels[node]], own_changes[node]);
      if (node < common && differs[node]) atomic_add(growth[labels[node]], node < p ? -1 : 1);
    });
    for_each(common + 1, [&](int region) { taken[region] = growth[region] == 0 && changes[region] <= 0; });
    auto change_if = [&](int region, int grows) { return growth[region] == grows ? changes[region] : INF; };
    const int* growing = first_sorter.sort(common + 1, [&](int region) { return change_if(region, 1); }).order;
    const int* shrinking = second_sorter.sort(common + 1, [&](int region) { return change_if(region, -1); }).order;
    for_each(p, [&](int place) {
      if (change_if(growing[place], 1) + change_if(shrinking[place], -1) <= 0)
        taken[growing[place]] = taken[shrinking[place]] = true;
    });
  }
};
