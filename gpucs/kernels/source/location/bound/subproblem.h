// A site's Lagrangian subproblem: its reference is `Relaxation._solve_subproblems`.
#pragma once
#include "generated/constants.h"
#include "location/bound/instance.h"

// The solution of a continuous knapsack. The critical ratio of gain to demand lies between `low` and `high`. Customers
// above it have x = 1, and those between the two have x = `part`, which fills the capacity exactly.
struct Knapsack {
  real value, low = 0, high = 0, part = 0;

  INLINE vreal x(vreal gain, vreal demand) const {
    return gain > high * demand ? splat(1) : gain > low * demand ? splat(part) : splat(0);
  }
};

// The knapsack's dual, ratio × capacity + Σ max(0, gain - ratio × demand), is convex and piecewise linear in the ratio.
// Two tangents close in on its minimum, so that nothing is sorted.
CPU_NOINLINE Knapsack continuous_knapsack(const Instance& data, int64 site, const SparseColumn& column,
                                          const real* multipliers) {
  constexpr int MAX_STEPS = 40;
  struct Load {
    real ratio, gain, demand;
  };
  auto load_at = [&](real ratio) {
    vreal gains = {};
    vreal demands = {};
    for (int tile = 0; tile < column.size(); tile++) {
      const vreal gain = load(multipliers + column.firsts[tile]) - column.costs[tile];
      const vreal demand = load(data.demands + column.firsts[tile]);
      const auto is_taken = gain > ratio * demand;
      gains += is_taken ? gain : splat(0);
      demands += is_taken ? demand : splat(0);
    }
    return Load{ratio, horizontal_sum(gains), horizontal_sum(demands)};
  };
  const real capacity = data.capacities[site] * (1 + SLACK);
  Load over = load_at(0), under{1e300, 0, 0};
  if (over.demand <= capacity) return {over.gain};
  for (int step = 0;; step++) {
    const Load next = load_at(max((over.gain - under.gain) / (over.demand - under.demand), real(0)));
    const real value = next.gain + next.ratio * (capacity - next.demand);
    const real part = (capacity - under.demand) / (over.demand - under.demand);
    if (value <= (under.gain + part * (over.gain - under.gain)) * (1 + 1e-13) || step == MAX_STEPS)
      return {value, over.ratio, under.ratio, part};
    (next.demand > capacity ? over : under) = next;
  }
}

// What one thread needs for itself.
struct alignas(ALIGNMENT) Worker {
  SparseColumn column;
  int64 visited = 0; // pairs, weighted by their expense

  INLINE void list(const Instance& data, const Radii& radii, int64 site) {
    column.make(data, radii, site);
    visited += 4 * WIDTH * column.size() + data.customers / (data.table ? 1 : data.patch);
  }

  INLINE Knapsack solve(const Instance& data, int64 site, const SparseColumn& own, const real* multipliers) {
    visited += WIDTH * own.size() * (data.capacities ? 4 : 1) + (data.capacities ? 150 : 0);
    if (data.capacities) return continuous_knapsack(data, site, own, multipliers);
    vreal sums = {};
    for (int tile = 0; tile < own.size(); tile++)
      sums += max(load(multipliers + own.firsts[tile]) - own.costs[tile], splat(0));
    return {horizontal_sum(sums)};
  }
};
