// One nest's part in a generation of DMQL-CS on sets: its reference is algorithms/dmql_cs.py over `SiteSets`.
// A generation has four phases, since each reads the other nests as the one before has left them.
#pragma once
#include "location/search/regions.h"
#include "location/search/swap.h"
#include "moves/dmql.h"

struct Options {
  double gamma, temperature, step_min, step_max, pa, crossover_gain, exchange_rate, mutation_rate;
  int64 lookahead, best_two, swaps_genes, only_worst, passes;
};

// The nests of all runs, or of one.
struct Population {
  int64* nests;
  real* values;

  INLINE Population from(int64 first, int64 p) const { return {nests + first * p, values + first}; }
};

// The best point that a nest has evaluated in this generation. Of equals, the engine keeps the first.
struct Visited {
  Population best;
  int64 *times, *winners; // when it came, and the strategy that won the look-ahead
};

// The draws of a generation that follow the look-ahead's, in the order in which the torch step takes them.
struct Lots {
  Noise flight;
  Pairing pairing;
  Draws pivots;
  Noise crossed_ties;
  Draws mutates, positions, rank_rows, rank_columns;
  Noise shakes;
  Draws shaken_shares, targets;
  Noise mutated_ties, genes;
  OtherNests<2> others;
  Noise walks;
  Draws walk_shares;

  INLINE Lots(Random random, const Options& options, const real* values, int count, int p, bool is_shaken)
      : flight(random.levy(count)), pairing(random, values, count, options.crossover_gain), pivots(random.draws(count)),
        crossed_ties(random.coarse_uniform(options.passes * count)), mutates(random.draws(count)),
        positions(random.draws(count)), rank_rows(random.draws(is_shaken * count)),
        rank_columns(random.draws(is_shaken * p)), shakes(random.coarse_uniform(is_shaken * count)),
        shaken_shares(random.draws(is_shaken * count)), targets(random.draws(options.swaps_genes ? 2 : count)),
        mutated_ties(random.coarse_uniform(options.passes * count)),
        genes(random.coarse_uniform(options.only_worst ? 0 : count)), others(random, count),
        walks(random.coarse_uniform(count)), walk_shares(random.draws(count)) {}
};

struct Tools : Sets {
  Swaps swaps;
  Regions regions;
  Nest trial, branch, branch_best, children; // [p], and [strategy, p]

  INLINE Tools(const Sets& sets, Workspace& space)
      : Sets(sets), swaps(sets, space), regions(sets, space), trial(space.take<int64>(p)), branch(space.take<int64>(p)),
        branch_best(space.take<int64>(p)), children(space.take<int64>(STRATEGIES * p)) {}
};

// All pointers are to the nest's own run.
struct NestUpdate : Tools {
  Options options;
  int count, nest;
  Population population, next;
  Visited visited;
  Random random;

  INLINE Nest member(Population of, int number) const { return of.nests + number * p; }
  INLINE int looked_ahead() const { return 3 + 9 * (options.lookahead - 1); } // points, for each nest

  INLINE Lots lots() const {
    Random later = random;
    later.draws(count * looked_ahead() + 9 * (options.lookahead - 1));
    return {later, options, population.values, count, int(p), options.passes && !options.swaps_genes};
  }

  CPU_NOINLINE void put(Population into, const int64* sites, real value) const {
    copy(member(into, nest), sites);
    for_each(1, [&](int) { into.values[nest] = value; });
  }

  // `batch` counts the points that the nest evaluates in the torch step before this one.
  CPU_NOINLINE real evaluate(const int64* point, int batch) const {
    const real value = cost(point);
    const real least = visited.best.values[nest];
    if (batch == 0 || value < least || (value == least && batch < visited.times[nest])) {
      put(visited.best, point, value);
      for_each(1, [&](int) { visited.times[nest] = batch; });
    }
    return value;
  }

  INLINE void keep_better(int batch) const {
    const real value = evaluate(trial, looked_ahead() + batch);
    if (value <= next.values[nest]) put(next, trial, value);
  }

  INLINE void improve(const int64* parent, Noise ties) const {
    for (int pass = 0; pass < options.passes && swaps.pass(trial, ties.row(pass * count + nest));) pass++;
    if (options.passes) regions.keep_best(parent, trial);
  }

  CPU_NOINLINE void fly(Nest flown, const int64* from, const real* levy, real size) const {
    mark(member(population, argmin(population.values, count)));
    move(flown, from, [&](int slot) {
      const int rank = min(FLIGHT_SCALE * fabs(levy[slot] * size), real(length - 1));
      return lacks(from[slot]) && rank > 0 ? nearby(from[slot], rank) : from[slot];
    });
  }

  // Eq. 9-12.
  INLINE void find_step_sizes(real (&sizes)[STRATEGIES], real progress) const {
    mark(member(population, argmin(population.values, count)));
    const auto distance = [&](int other) {
      int lacking = 0;
      for (int slot = 0; slot < p; slot++) lacking += lacks(member(population, other)[slot]);
      return lacking;
    };
    const real own = distance(nest);
    const real farthest = reduce(count, 0, distance, [](int x, int y) { return max(x, y); });
    for (int strategy = 0; strategy < STRATEGIES; strategy++)
      sizes[strategy] =
          step_size(strategy, options.step_min, options.step_max, progress, farthest > 0 ? own / farthest : 0);
  }

  // Algorithm 2, for one branch. Returns its Q value, and leaves its best point in `branch_best`.
  CPU_NOINLINE real explore(int number, const real (&sizes)[STRATEGIES], real& least) const {
    Random draws = random;
    fly(branch, member(population, nest), draws.levy(STRATEGIES * count).row(number * count + nest), sizes[number]);
    real value = evaluate(branch, number);
    real q_value = population.values[nest] - value;
    real discount = options.gamma;
    copy(branch_best, value <= population.values[nest] ? branch : member(population, nest));
    least = min(value, population.values[nest]);
    for (int depth = 1; depth < options.lookahead; depth++, discount *= real(options.gamma)) {
      const Noise levy = draws.levy(9 * count);
      const Noise gumbel = draws.gumbel(9);
      real values[STRATEGIES], noise[STRATEGIES];
      for (int strategy = 0, child = STRATEGIES * number; strategy < STRATEGIES; strategy++, child++) {
        fly(children + strategy * p, branch, levy.row(child * count + nest), sizes[strategy]);
        values[strategy] = evaluate(children + strategy * p, 9 * depth - 6 + child);
        noise[strategy] = gumbel.row(child)[nest];
      }
      const int kept = boltzmann(values, noise, options.temperature);
      q_value += discount * (value - values[kept]); // Eq. 14
      value = values[kept];
      copy(branch, children + kept * p);
      if (value <= least) copy(branch_best, branch), least = value;
    }
    return q_value;
  }

  INLINE void look_ahead_and_fly(real progress) const {
    real sizes[STRATEGIES], largest = -INF, least;
    find_step_sizes(sizes, progress);
    int winner = 0;
    for (int number = 0; number < STRATEGIES; number++)
      if (const real q_value = explore(number, sizes, least); q_value > largest || number == 0)
        put(next, branch_best, least), largest = q_value, winner = number;
    for_each(1, [&](int) { visited.winners[nest] = winner; });
    fly(trial, member(next, nest), lots().flight.row(nest), sizes[winner]);
    keep_better(0);
  }

  // It only makes the child. Who survives is decided once the partner has one too.
  INLINE void cross() const {
    const Lots drawn = lots();
    const real* chances = drawn.pairing.chances.row(drawn.pairing.leader_of(nest));
    const real share = drawn.pairing.crosses(nest) ? options.exchange_rate : 0;
    const int genes = count_if(p, [&](int slot) { return chances[slot] < share; });
    const int64* own = member(population, nest);
    const int64* partner = member(population, drawn.pairing.partner_of(nest));
    regions.cross(trial, own, partner, drawn.pivots.below(PIVOTS, nest), genes);
    improve(own, drawn.crossed_ties);
    put(next, trial, evaluate(trial, looked_ahead() + 1));
  }

  INLINE void survive_and_mutate(Population offspring) const {
    const Lots drawn = lots();
    const int heir = options.best_two ? drawn.pairing.survivor(nest, population.values, offspring.values)
                                      : nest + count * (offspring.values[nest] <= population.values[nest]);
    const Population source = heir < count ? population : offspring;
    put(next, member(source, heir % count), source.values[heir % count]);
    const int64* own = member(next, nest);
    if (drawn.mutates.uniform(nest) < real(options.mutation_rate))
      mutate(own, drawn);
    else
      copy(trial, own);
    improve(own, drawn.mutated_ties);
    keep_better(2);
  }

  INLINE void mutate(const int64* own, const Lots& drawn) const {
    if (options.swaps_genes) {
      const Draws pair{drawn.positions.bits(nest), drawn.targets.multipliers};
      const int first = pair.below(p, 0);
      const int second = pair.below(p, 1);
      return for_each(p, [&](int slot) { trial[slot] = own[slot == first ? second : slot == second ? first : slot]; });
    }
    const Draws ranks{drawn.rank_rows.bits(nest), drawn.rank_columns.multipliers};
    const real share = options.passes ? MAX_SHAKEN * drawn.shaken_shares.uniform(nest) : 0;
    move(trial, own, [&](int slot) -> int64 {
      if (slot == drawn.positions.below(p, nest)) return drawn.targets.below(sites, nest);
      return drawn.shakes.row(nest)[slot] < share ? nearby(own[slot], ranks.below(length, slot)) : own[slot];
    });
  }

  INLINE void abandon() const {
    const Lots drawn = lots();
    int worse = 0, other[2];
    for (int rival = 0; rival < count; rival++)
      worse += rival < nest ? population.values[rival] >= population.values[nest]
                            : population.values[rival] > population.values[nest];
    const real pa = options.pa;
    const real threshold = !options.only_worst ? pa : worse < rint(pa * count) ? -INF : INF;
    drawn.others.choose(nest, other);
    const int64* own = member(population, nest);
    const int64* donor = member(population, other[0]);
    put(next, own, population.values[nest]);
    mark(member(population, other[1]));
    move(trial, own, [&](int slot) {
      const bool is_drawn = drawn.walks.row(nest)[slot] < drawn.walk_shares.uniform(nest);
      return is_drawn && drawn.genes.row(nest)[slot] >= threshold && lacks(donor[slot]) ? donor[slot] : own[slot];
    });
    keep_better(3);
  }
};
