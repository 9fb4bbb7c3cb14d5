// A round of steps toward better prices: the twin of `Relaxation.climb`.

struct Round {
  real *prices, *damping, *shortfall, *mean; // [customers]
  const real *strides, *opening;             // [customers] and [sites]
  whole cuts;
  const real *members, *needs; // [cuts, sites] and [cuts]
  real *tolls, *mean_tolls;
  whole forced, fewest, may_be_more, steps;
  real shut, most_pairs, seconds;
};

class Climber {
  static constexpr int GROUP = 16; // sites that a thread takes at a time
  const Market& market;
  const Horizon& horizon;
  const Round& round;
  const whole* sites;
  const int count, free;
  real* const openness;
  std::vector<Worker>& workers;
  std::vector<Listing> listings;
  std::vector<Intake> intakes;
  std::vector<real> earnings, before, merits, rates, served;
  real usual_swing = 0;

  template <class Body> INLINE void for_sites(Body body) {
    for_jobs((count + GROUP - 1) / GROUP, workers.size(), [&](whole group, whole worker) {
      for (int site = group * GROUP; site < smaller<int>(count, (group + 1) * GROUP); site++)
        body(site, workers[worker]);
    });
  }

  // Calls `body` with each tile of a site, and the shares that it takes.
  template <class Body> INLINE void for_taken(int site, Body body) const {
    const Listing& own = listings[site];
    for (int tile = 0; tile < own.size(); tile++) {
      const int first = own.firsts[tile];
      const lanes profit = load(round.prices + first) - own.costs[tile];
      body(first, intakes[site].shares(profit, market.capacities ? load(market.demands + first) : splat(0)));
    }
  }

  // Beyond the memory that is allowed, sites are left empty. That only makes the prices worse.
  void list_sites() {
    whole pairs = 0;
    for_sites([&](int site, Worker& worker) {
      worker.list(market, horizon, sites[site]);
      if (__atomic_add_fetch(&pairs, WIDTH * worker.listing.size(), __ATOMIC_RELAXED) < round.most_pairs)
        listings[site] = worker.listing;
    });
  }

  void find_rates() {
    real weighted = 0, total = 0;
    for (int site = 0; site < count; site++) {
      lanes swing = {};
      for_taken(site, [&](int first, lanes shares) { swing += shares * load(round.strides + first); });
      rates[site] = sum_of(swing), weighted += rates[site] * openness[site], total += openness[site];
    }
    usual_swing = weighted > 0 ? weighted / total : greatest(round.strides, market.customers);
    for (real& rate : rates) rate = 1 / larger(rate, usual_swing);
  }

  void reopen() {
    real pulled = 0, pulls = 0, total = 0;
    for (int site = 0; site < free; site++) {
      const real pull = (openness[site] < 1 ? openness[site] : round.shut) * rates[site];
      merits[site] = 2 * earnings[site] - before[site] - round.opening[site];
      pulled += pull * merits[site], pulls += pull, total += openness[site];
    }
    real par = pulled / pulls;
    if (round.may_be_more) par = total < round.fewest + 1e-6 ? smaller(par, real(0)) : 0;
    for (int site = 0; site < free; site++) {
      const real rise = larger(smaller(rates[site] * (merits[site] - par), real(20)), real(-20));
      openness[site] *= (1 + larger(rise, real(0))) / (1 - smaller(rise, real(0)));
    }
    const real scale = scale_to_count();
    for (int site = 0; site < free; site++)
      openness[site] = larger(smaller(openness[site] * scale, real(1)), round.shut);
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
        for_taken(site, [&](int first, lanes shares) { store(&served[first], load(&served[first]) + open * shares); });
    for_lanes(market.customers, [&](int at) {
      const lanes shortfall = larger(1 - load(&served[at]), splat(-1));
      const lanes change = shortfall * load(round.shortfall + at) < 0 ? splat(0.5) : splat(1.2);
      const lanes damping = larger(smaller(load(round.damping + at) * change, splat(1)), splat(0.01));
      const lanes moved = load(round.prices + at) + load(round.strides + at) * damping * shortfall;
      const lanes price = smaller(larger(moved, splat(0)), load(horizon.limits + at));
      store(round.shortfall + at, shortfall), store(round.damping + at, damping), store(round.prices + at, price);
      store(round.mean + at, load(round.mean + at) + weight_in_mean * price);
    });
    workers[0].visited += 4 * market.customers + 30 * count;
  }

  void retoll(real weight_in_mean) const {
    for (int cut = 0; cut < round.cuts; cut++) {
      real wanting = round.needs[cut];
      for (int site = 0; site < count; site++) wanting -= round.members[cut * count + site] * openness[site];
      const real stride = usual_swing / larger(fabs(round.needs[cut]), real(1));
      round.tolls[cut] = larger(round.tolls[cut] + stride * larger(smaller(wanting, real(1)), real(-1)), real(0));
      round.mean_tolls[cut] += weight_in_mean * round.tolls[cut];
    }
  }

public:
  Climber(const Market& market, const Horizon& horizon, const Round& round, const whole* sites, int count,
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
