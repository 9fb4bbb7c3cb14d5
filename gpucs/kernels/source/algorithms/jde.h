// jDE: the twin of algorithms/jde.py.

struct Algorithm : Run {
  real *scales, *rates; // of the trials

  INLINE Algorithm(const Run& run, Workspace& workspace)
      : Run(run), scales(workspace.take<real>(count)), rates(workspace.take<real>(count)) {}

  INLINE whole evaluations(whole population) const { return population; }

  INLINE void step() {
    const Draws renew_scale = random.draws(count), new_scale = random.draws(count);
    const Draws renew_rate = random.draws(count), new_rate = random.draws(count);
    for_each(count, [&](int nest) {
      const real scale = real(0.1) + real(0.9) * new_scale.uniform(nest), rate = new_rate.uniform(nest);
      scales[nest] = renew_scale.uniform(nest) < options.renewal_rate ? scale : state.scale[nest];
      rates[nest] = renew_rate.uniform(nest) < options.renewal_rate ? rate : state.rate[nest];
    });

    const OtherNests<3> others(random, count);
    const BinomialCrossover crossover(random, count);
    for_rows(count, [&](int nest) {
      int other[3];
      others.choose(nest, other);
      const Row base = nests[other[0]], first = nests[other[1]], second = nests[other[2]];
      const real scale = scales[nest];
      crossover.cross(trials[nest], nests[nest], nest, rates[nest],
                      [&](int at) { return box.clip((first[at] - second[at]) * scale + base[at], at); });
    });
    evaluate_trials();
    for_each(count, [&](int nest) {
      if (trial_values[nest] <= values[nest]) state.scale[nest] = scales[nest], state.rate[nest] = rates[nest];
    });
    keep_better();
  }
};
