// SaDE. algorithms/sade.py is its reference.
#pragma once
#include "moves/crossover.h"
#include "moves/permutation.h"
#include "run.h"
#include "state.h"

// The outcomes of the last generations, as a ring buffer. They are stored with the oldest first.
struct Ring {
  int64* outcomes = nullptr;
  int oldest = 0;
};

INLINE void allocate_entry(Ring& ring, Stored<int64> stored, Workspace& workspace) {
  allocate_entry(ring.outcomes, stored, workspace);
}
INLINE void load_entry(Ring ring, Stored<int64> stored) { load_entry(ring.outcomes, stored); }
INLINE void store_entry(Ring ring, Stored<int64> stored) {
  for_each(stored.size, [&](int index) { stored.data[index] = ring.outcomes[(ring.oldest + index) % stored.size]; });
}

struct Algorithm : Run {
  using Run::Run;

  Ring recent;
  int64* tally = nullptr; // [strategy, bin]

  const Shuffler shuffler{workspace, count};
  real* const chances = workspace.take<real>(STRATEGIES);
  real* const cr_means = workspace.take<real>(STRATEGIES);
  real* const erf_lows = workspace.take<real>(STRATEGIES); // of the normal distribution of CR, where it is cut off
  real* const erf_highs = workspace.take<real>(STRATEGIES);
  int* const strategies = workspace.take<int>(count);
  real* const rates = workspace.take<real>(count);

  INLINE int64 evaluations(int64 population) const { return population; }

  INLINE void step() {
    learn();
    deal();
    make_trials();
    evaluate(trials, trial_values, count);
    for_each(count, [&](int nest) {
      const int bin = FAILED + (trial_values[nest] <= values[nest]) * (int(rint(rates[nest] * CR_STEPS)) - FAILED);
      int64& outcome = recent.outcomes[recent.oldest + nest];
      atomic_add(tally[outcome], int64(-1));
      outcome = strategies[nest] * BINS + bin;
      atomic_add(tally[outcome], int64(1));
    });
    recent.oldest = recent.oldest + count < settings.learning_period * count ? recent.oldest + count : 0;
    keep_better(trials);
  }

  static INLINE real cr_width() { return CR_DEVIATION * sqrt(real(2)); }

  // Each strategy's success rate, and the median of its successful CRs.
  INLINE void learn() {
    const Draws fallbacks = random.draws(STRATEGIES);
    const bool has_learned = generation > settings.learning_period;
    for_each(STRATEGIES, [&](int strategy) {
      const int64* bins = tally + strategy * BINS;
      int64 successes = 0;
      for (int bin = 0; bin < FAILED; bin++) successes += bins[bin];
      int median = 0;
      for (int64 below = bins[0]; 2 * below < successes;) below += bins[++median];
      chances[strategy] = has_learned * real(successes) / max<int64>(successes + bins[FAILED], 1) + MIN_CHANCE;
      const real mean = !has_learned ? FIRST_CR_MEAN
                        : successes  ? real(median) / CR_STEPS
                                     : fallbacks.uniform(strategy);
      cr_means[strategy] = mean;
      erf_lows[strategy] = erf(-mean / cr_width());
      erf_highs[strategy] = erf((1 - mean) / cr_width());
    });
  }

  // Strategies by stochastic universal sampling, and CRs by inverting their distribution function.
  INLINE void deal() {
    const int* places = shuffler.permutation(random, count);
    const real offset = random.draws(1).uniform(0);
    const Draws quantiles = random.draws(count);
    const real wheel[] = {chances[0], chances[0] + chances[1], chances[0] + chances[1] + chances[2]};
    const real spacing = (wheel[2] + chances[3]) / count;
    for_each(count, [&](int nest) {
      const real pointer = (places[nest] + offset) * spacing;
      const int strategy = (pointer >= wheel[0]) + (pointer >= wheel[1]) + (pointer >= wheel[2]);
      strategies[nest] = strategy;
      rates[nest] = erf_lows[strategy] + quantiles.uniform(nest) * (erf_highs[strategy] - erf_lows[strategy]);
    });
    for_vectors(count, [&](int first) {
      const vreal mean = by_lane(first, [&](int nest) { return cr_means[strategies[min(nest, count - 1)]]; });
      const vreal quantile = by_lane(first, [&](int nest) { return rates[min(nest, count - 1)]; });
      store(rates + first, clamp(mean + cr_width() * erfinv(quantile), splat(0), splat(1)));
    });
  }

  INLINE void make_trials() {
    const real* normal = random.normal(1).row(0);
    const OtherNests<5> others(random, count);
    const real k = random.draws(1).uniform(0);
    const BinomialCrossover crossover(random, count, box.dim);
    const Draws rows = random.draws(count);
    const Draws columns = random.draws(box.dim);
    const int leader = argmin(values, count);
    for_rows(count, [&](int nest) {
      int other[5];
      others.choose(nest, other);
      const int strategy = strategies[nest];
      const real f = F_MEAN + F_DEVIATION * normal[nest];
      const real pulls[] = {1, f, 1, k}; // by strategy
      const real pull = pulls[strategy];
      const real second_f = f * (strategy == TO_BEST_2 || strategy == RAND_2);
      const Row own = nests[nest];
      const Row target = select(strategy == TO_BEST_2, nests[leader], nests[other[0]]);
      const Row a = nests[other[1]];
      const Row b = nests[other[2]];
      const Row c = nests[other[3]];
      const Row d = nests[other[4]];
      crossover.cross(trials[nest], own, nest, rates[nest] + (strategy == TO_RAND_1), [&](int at) {
        const vreal mutant =
            (target[at] - own[at]) * pull + own[at] + ((a[at] - b[at]) * f + (c[at] - d[at]) * second_f);
        const auto is_outside = box.clip(mutant, at) != mutant;
        if (!any(is_outside)) return mutant;
        const vreal fraction = by_lane(at, [&](int each) { return rows.row(nest, columns).uniform(each); });
        return is_outside ? box.scale(fraction, at) : mutant;
      });
    });
  }
};
