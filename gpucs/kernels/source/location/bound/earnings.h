// What a site earns at given prices: its reference is `Relaxation._earn`.
#pragma once
#include "location/bound/market.h"

// A site takes the customers whose profit is over some rate for each unit of demand. To fill a capacity exactly, it
// takes those between two such rates in part.
struct Intake {
  real earnings, low = 0, high = 0, part = 0;

  INLINE vreal shares(vreal profit, vreal demand) const {
    return profit > high * demand ? splat(1) : profit > low * demand ? splat(part) : splat(0);
  }
};

// At any rate, that rate for its whole capacity plus the profits beyond the rate is no less than a site can earn.
// This is convex in the rate, and two of its tangents close in on the least.
CPU_NOINLINE Intake fill(const Market& market, int64 site, const Listing& listing, const real* prices) {
  constexpr real SLACK = 1e-9;
  struct Load {
    real rate, profit, demand;
  };
  auto load_at = [&](real rate) {
    vreal profits = {}, demands = {};
    for (int tile = 0; tile < listing.size(); tile++) {
      const vreal profit = load(prices + listing.firsts[tile]) - listing.costs[tile];
      const vreal demand = load(market.demands + listing.firsts[tile]);
      const auto is_taken = profit > rate * demand;
      profits += is_taken ? profit : splat(0), demands += is_taken ? demand : splat(0);
    }
    return Load{rate, horizontal_sum(profits), horizontal_sum(demands)};
  };
  const real capacity = market.capacities[site] * (1 + SLACK);
  Load over = load_at(0), under{1e300, 0, 0};
  if (over.demand <= capacity) return {over.profit};
  for (int step = 0;; step++) {
    const Load next = load_at(max((over.profit - under.profit) / (over.demand - under.demand), real(0)));
    const real earnings = next.profit + next.rate * (capacity - next.demand);
    const real part = (capacity - under.demand) / (over.demand - under.demand);
    if (earnings <= (under.profit + part * (over.profit - under.profit)) * (1 + 1e-13) || step == 40)
      return {earnings, over.rate, under.rate, part};
    (next.demand > capacity ? over : under) = next;
  }
}

// What one thread needs for itself.
struct alignas(ALIGNMENT) Worker {
  Listing listing;
  int64 visited = 0; // pairs, weighted by their expense

  INLINE void list(const Market& market, const Horizon& horizon, int64 site) {
    listing.make(market, horizon, site);
    visited += 4 * WIDTH * listing.size() + market.customers / (market.table ? 1 : market.patch);
  }

  INLINE Intake earn(const Market& market, int64 site, const Listing& own, const real* prices) {
    visited += WIDTH * own.size() * (market.capacities ? 4 : 1) + (market.capacities ? 150 : 0);
    if (market.capacities) return fill(market, site, own, prices);
    vreal sums = {};
    for (int tile = 0; tile < own.size(); tile++)
      sums += max(load(prices + own.firsts[tile]) - own.costs[tile], splat(0));
    return {horizontal_sum(sums)};
  }
};
