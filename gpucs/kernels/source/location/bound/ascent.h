// A round of primal-dual steps on the Lagrangian dual: its reference is `Relaxation.ascend`.
#pragma once
#include "location/bound/subproblem.h"

struct DualPoint {
  real *multipliers, *branch_multipliers;
};

struct Round {
  real *multipliers, *step_factors, *subgradient; // [customers]
  real* branch_multipliers;
  DualPoint average;
  const real *step_sizes, *opening; // [customers] and [sites]
  int64 branches;
  const real *coefficients, *rhs; // [branches, sites] and [branches]
  int64 fixed_count, min_centers, may_be_more;
  real seconds;
};

class DualAscent {
  static constexpr int GROUP = 16;                        // sites that a thread takes at a time
  static constexpr real MAX_KERNEL_PAIRS = 4 * MAX_PAIRS; // a pair takes less memory here than in torch
  const Instance& data;
  const Radii& radii;
  const Round& round;
  const int64* sites;
  const int count, free;
  real* const y;
  std::vector<Worker>& workers;
  std::vector<SparseColumn> columns;
  std::vector<Knapsack> knapsacks;
  std::vector<real> values, previous_values, gradient, rates, served;
  real mean_sensitivity = 0;

  template <class Body> INLINE void for_sites(Body body) {
    for_jobs((count + GROUP - 1) / GROUP, workers.size(), [&](int64 group, int64 worker) {
      for (int site = group * GROUP; site < min<int>(count, (group + 1) * GROUP); site++) body(site, workers[worker]);
    });
  }

  // Calls `body` with each tile of a site, and x in its subproblem.
  template <class Body> INLINE void for_taken(int site, Body body) const {
    const SparseColumn& own = columns[site];
    for (int tile = 0; tile < own.size(); tile++) {
      const int first = own.firsts[tile];
      const vreal gain = load(round.multipliers + first) - own.costs[tile];
      body(first, knapsacks[site].x(gain, data.capacities ? load(data.demands + first) : splat(0)));
    }
  }

  // Beyond the memory that is allowed, sites are left empty. That only makes the multipliers worse.
  void list_sites() {
    int64 pairs = 0;
    for_sites([&](int site, Worker& worker) {
      worker.list(data, radii, sites[site]);
      if (__atomic_add_fetch(&pairs, WIDTH * worker.column.size(), __ATOMIC_RELAXED) < MAX_KERNEL_PAIRS)
        columns[site] = worker.column;
    });
  }

  // The learning rate of a site's y is the inverse of how much its value changes when every multiplier takes a step.
  void find_rates() {
    real weighted = 0;
    real total = 0;
    for (int site = 0; site < count; site++) {
      vreal sensitivity = {};
      for_taken(site, [&](int first, vreal x) { sensitivity += x * load(round.step_sizes + first); });
      rates[site] = horizontal_sum(sensitivity);
      weighted += rates[site] * y[site];
      total += y[site];
    }
    mean_sensitivity = weighted > 0 ? weighted / total : max_of(round.step_sizes, data.customers);
    for (real& rate : rates) rate = 1 / max(rate, mean_sensitivity);
  }

  void step_y() {
    real weighted = 0;
    real weights = 0;
    real total = 0;
    for (int site = 0; site < free; site++) {
      const real weight = (y[site] < 1 ? y[site] : MIN_Y) * rates[site];
      gradient[site] = 2 * values[site] - previous_values[site] - round.opening[site];
      weighted += weight * gradient[site];
      weights += weight;
      total += y[site];
    }
    real count_multiplier = weighted / weights;
    if (round.may_be_more) count_multiplier = total < round.min_centers + 1e-6 ? min(count_multiplier, real(0)) : 0;
    for (int site = 0; site < free; site++) {
      const real growth = max(min(rates[site] * (gradient[site] - count_multiplier), MAX_Y_GROWTH), -MAX_Y_GROWTH);
      y[site] *= (1 + max(growth, real(0))) / (1 - min(growth, real(0)));
    }
    const real scale = scale_to_count();
    for (int site = 0; site < free; site++) y[site] = max(min(y[site] * scale, real(1)), MIN_Y);
  }

  real scale_to_count() const {
    for (real scale = round.may_be_more;;) {
      real rest = 0;
      int full = 0;
      for (int site = 0; site < free; site++) {
        const bool is_full = y[site] * scale >= 1;
        full += is_full;
        rest += y[site] * !is_full;
      }
      const real needed = (round.min_centers - full) / rest;
      if (full == free || !(needed > scale * (1 + 1e-9))) return scale;
      scale = needed;
    }
  }

  void step_multipliers(real weight_in_average) {
    std::fill(served.begin(), served.end(), 0);
    for (int site = 0; site < count; site++)
      if (const real open = y[site]; open > MIN_Y)
        for_taken(site, [&](int first, vreal x) { store(&served[first], load(&served[first]) + open * x); });
    for_vectors(data.customers, [&](int at) {
      const vreal subgradient = max(1 - load(&served[at]), splat(-1));
      const vreal change = subgradient * load(round.subgradient + at) < 0 ? splat(FACTOR_DECAY) : splat(FACTOR_GROWTH);
      const vreal step_factors = max(min(load(round.step_factors + at) * change, splat(1)), splat(MIN_FACTOR));
      const vreal moved = load(round.multipliers + at) + load(round.step_sizes + at) * step_factors * subgradient;
      const vreal multiplier = min(max(moved, splat(0)), load(radii.limits + at));
      store(round.subgradient + at, subgradient), store(round.step_factors + at, step_factors),
          store(round.multipliers + at, multiplier);
      store(round.average.multipliers + at, load(round.average.multipliers + at) + weight_in_average * multiplier);
    });
    workers[0].visited += 4 * data.customers + 30 * count;
  }

  void step_branch_multipliers(real weight_in_average) const {
    for (int branch = 0; branch < round.branches; branch++) {
      real violation = round.rhs[branch];
      for (int site = 0; site < count; site++) violation -= round.coefficients[branch * count + site] * y[site];
      const real step_size = mean_sensitivity / max(fabs(round.rhs[branch]), real(1));
      round.branch_multipliers[branch] =
          max(round.branch_multipliers[branch] + step_size * max(min(violation, real(1)), real(-1)), real(0));
      round.average.branch_multipliers[branch] += weight_in_average * round.branch_multipliers[branch];
    }
  }

public:
  DualAscent(const Instance& data, const Radii& radii, const Round& round, const int64* sites, int count, real* y,
             std::vector<Worker>& workers)
      : data(data), radii(radii), round(round), sites(sites), count(count), free(count - round.fixed_count), y(y),
        workers(workers), columns(count), knapsacks(count), values(count), previous_values(count), gradient(count),
        rates(count), served(data.customers) {}

  void ascend() {
    const double deadline = now() + round.seconds;
    list_sites();
    for (int step = 0; step < STEPS && now() < deadline; step++) {
      values.swap(previous_values);
      for_sites([&](int site, Worker& worker) {
        knapsacks[site] = worker.solve(data, sites[site], columns[site], round.multipliers);
        values[site] = knapsacks[site].value;
        for (int branch = 0; branch < round.branches; branch++)
          values[site] += round.branch_multipliers[branch] * round.coefficients[branch * count + site];
      });
      if (step == 0) find_rates(), previous_values = values;
      step_y();
      const real weight_in_average = step >= STEPS / 2 ? real(2) / STEPS : 0;
      step_multipliers(weight_in_average), step_branch_multipliers(weight_in_average);
    }
  }
};
