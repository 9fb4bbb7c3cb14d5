// A round of steps toward better prices: its reference is `Relaxation.climb`.
#pragma once
#include "location/bound/earnings.h"

struct Round {
  real *prices, *damping, *shortfall, *mean; // [customers]
  const real *strides, *opening;             // [customers] and [sites]
  int64 cuts;
  const real *members, *needs; // [cuts, sites] and [cuts]
  real *tolls, *mean_tolls;
  int64 forced, fewest, may_be_more, steps;
  real shut, most_pairs, seconds;
};

class Climber {
  static constexpr int GROUP = 16; // sites that a thread takes at a time
  const Market& market;
  const Horizon& horizon;
  const Round& round;
  const int64* sites;
  const int count, free;
  real* const openness;
  std::vector<Worker>& workers;
  std::vector<Listing> listings;
  std::vector<Intake> intakes;
  std::vector<real> earnings, before, merits, rates, served;
  real usual_swing = 0;

  template <class Body> INLINE void for_sites(Body body) {
    for_jobs((count + GROUP - 1) / GROUP, workers.size(), [&](int64 group, int64 worker) {
      for (int site = group * GROUP; site < min<int>(count, (group + 1) * GROUP); site++) body(site, workers[worker]);
    });
  }

  // Calls `body` with each tile of a site, and the shares that it takes.
  template <class Body> INLINE void for_taken(int site, Body body) const {
    const Listing& own = listings[site];
    for (int tile = 0; tile < own.size(); tile++) {
      const int first = own.firsts[tile];
      const vreal profit = load(round.prices + first) - own.costs[tile];
      body(first, intakes[site].shares(profit, market.capacities ? load(market.demands + first) : splat(0)));
    }
  }

  // Beyond the memory that is allowed, sites are left empty. That only makes the prices worse.
  void list_sites() {
    int64 pairs = 0;
    for_sites([&](int site, Worker& worker) {
      worker.list(market, horizon, sites[site]);
      if (__atomic_add_fetch(&pairs, WIDTH * worker.listing.size(), __ATOMIC_RELAXED) < round.most_pairs)
        listings[site] = worker.listing;
    });
  }

  void find_rates() {
    real weighted = 0, total = 0;
    for (int site = 0; site < count; site++) {
      vreal swing = {};
      for_taken(site, [&](int first, vreal shares) { swing += shares * load(round.strides + first); });
      rates[site] = horizontal_sum(swing), weighted += rates[site] * openness[site], total += openness[site];
    }
    usual_swing = weighted > 0 ? weighted / total : max_of(round.strides, market.customers);
    for (real& rate : rates) rate = 1 / max(rate, usual_swing);
  }

  void reopen() {
    real pulled = 0, pulls = 0, total = 0;
    for (int site = 0; site < free; site++) {
      const real pull = (openness[site] < 1 ? openness[site] : round.shut) * rates[site];
      merits[site] = 2 * earnings[site] - before[site] - round.opening[site];
      pulled += pull * merits[site], pulls += pull, total += openness[site];
    }
    real par = pulled / pulls;
    if (round.may_be_more) par = total < round.fewest + 1e-6 ? min(par, real(0)) : 0;
    for (int site = 0; site < free; site++) {
      const real rise = max(min(rates[site] * (merits[site] - par), real(20)), real(-20));
      openness[site] *= (1 + max(rise, real(0))) / (1 - min(rise, real(0)));
    }
    const real scale = scale_to_count();
    for (int site = 0; site < free; site++) openness[site] = max(min(openness[site] * scale, real(1)), round.shut);
  }

  real scale_to_count() const {
    for (real scale = round.may_be_more;;) {
      real rest = 0;
      int full = 0;
      for (int site = 0; site < free; site++) {
        const bool is_full = openness[site] * scale >= 1;
        full += is_full, rest += openness[site] * !is_full;
      }
      const real needed = (round.fewest - full) / rest;
      if (full == free || !(needed > scale * (1 + 1e-9))) return scale;
      scale = needed;
    }
  }

  void reprice(real weight_in_mean) {
    std::fill(served.begin(), served.end(), 0);
    for (int site = 0; site < count; site++)
      if (const real open = openness[site]; open > round.shut)
        for_taken(site, [&](int first, vreal shares) { store(&served[first], load(&served[first]) + open * shares); });
    for_vectors(market.customers, [&](int at) {
      const vreal shortfall = max(1 - load(&served[at]), splat(-1));
      const vreal change = shortfall * load(round.shortfall + at) < 0 ? splat(0.5) : splat(1.2);
      const vreal damping = max(min(load(round.damping + at) * change, splat(1)), splat(0.01));
      const vreal moved = load(round.prices + at) + load(round.strides + at) * damping * shortfall;
      const vreal price = min(max(moved, splat(0)), load(horizon.limits + at));
      store(round.shortfall + at, shortfall), store(round.damping + at, damping), store(round.prices + at, price);
      store(round.mean + at, load(round.mean + at) + weight_in_mean * price);
    });
    workers[0].visited += 4 * market.customers + 30 * count;
  }

  void retoll(real weight_in_mean) const {
    for (int cut = 0; cut < round.cuts; cut++) {
      real wanting = round.needs[cut];
      for (int site = 0; site < count; site++) wanting -= round.members[cut * count + site] * openness[site];
      const real stride = usual_swing / max(fabs(round.needs[cut]), real(1));
      round.tolls[cut] = max(round.tolls[cut] + stride * max(min(wanting, real(1)), real(-1)), real(0));
      round.mean_tolls[cut] += weight_in_mean * round.tolls[cut];
    }
  }

public:
  Climber(const Market& market, const Horizon& horizon, const Round& round, const int64* sites, int count,
          real* openness, std::vector<Worker>& workers)
      : market(market), horizon(horizon), round(round), sites(sites), count(count), free(count - round.forced),
        openness(openness), workers(workers), listings(count), intakes(count), earnings(count), before(count),
        merits(count), rates(count), served(market.customers) {}

  void climb() {
    const double deadline = now() + round.seconds;
    list_sites();
    for (int step = 0; step < round.steps && now() < deadline; step++) {
      earnings.swap(before);
      for_sites([&](int site, Worker& worker) {
        intakes[site] = worker.earn(market, sites[site], listings[site], round.prices);
        earnings[site] = intakes[site].earnings;
        for (int cut = 0; cut < round.cuts; cut++)
          earnings[site] += round.tolls[cut] * round.members[cut * count + site];
      });
      if (step == 0) find_rates(), before = earnings;
      reopen();
      const real weight_in_mean = step >= round.steps / 2 ? real(2) / round.steps : 0;
      reprice(weight_in_mean), retoll(weight_in_mean);
    }
  }
};
