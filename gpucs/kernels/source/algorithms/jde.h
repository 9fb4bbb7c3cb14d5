// jDE. algorithms/jde.py is its reference.
#pragma once
#include "moves/crossover.h"
#include "run.h"

struct Algorithm : Run {
  using Run::Run;

  real* scale = nullptr; // each member's F
  real* rate = nullptr;  // and CR
  real* const trial_scales = workspace.take<real>(count);
  real* const trial_rates = workspace.take<real>(count);

  INLINE int64 evaluations(int64 population) const { return population; }

  INLINE void step() {
    renew_controls();
    const OtherNests<3> others(random, count);
    const BinomialCrossover crossover(random, count, box.dim);
    for_rows(count, [&](int nest) {
      int other[3];
      others.choose(nest, other);
      const Row base = nests[other[0]];
      const Row first = nests[other[1]];
      const Row second = nests[other[2]];
      const real f = trial_scales[nest];
      const auto mutant = [&](int at) { return box.clip((first[at] - second[at]) * f + base[at], at); };
      crossover.cross(trials[nest], nests[nest], nest, trial_rates[nest], mutant);
    });
    evaluate(trials, trial_values, count);
    for_each(count, [&](int nest) {
      const bool wins = trial_values[nest] <= values[nest];
      scale[nest] = wins ? trial_scales[nest] : scale[nest];
      rate[nest] = wins ? trial_rates[nest] : rate[nest];
    });
    keep_better(trials);
  }

  INLINE void renew_controls() {
    const Draws renews_scale = random.draws(count);
    const Draws new_scale = random.draws(count);
    const Draws renews_rate = random.draws(count);
    const Draws new_rate = random.draws(count);
    for_each(count, [&](int nest) {
      const real f = F_LOWER + F_UPPER * new_scale.uniform(nest);
      const real cr = new_rate.uniform(nest);
      trial_scales[nest] = renews_scale.uniform(nest) < params.renewal_rate ? f : scale[nest];
      trial_rates[nest] = renews_rate.uniform(nest) < params.renewal_rate ? cr : rate[nest];
    });
  }
};
