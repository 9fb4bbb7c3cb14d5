// DMQL-CS: the twin of algorithms/dmql_cs.py. Equation numbers are the paper's.

struct Algorithm : Run {
  int choices; // one for each strategy, or branch, and nest
  Row best;
  Rows trail, children;               // [lookahead, branch, nest], and [strategy, nest] of one branch
  real *trail_values, *child_values;  // of those
  real *distances, *sizes, *q_values; // [nest], [strategy, nest] and [branch, nest]
  real* drawn;                        // [nest]: the strategy of the child that it keeps
  int *chosen, *winners;              // [nest]
  Sorter<real> sorter;

  INLINE Algorithm(const Run& run, Workspace& workspace)
      : Run(run), choices(STRATEGIES * count), best(workspace.rows(1)[0]),
        trail(workspace.rows(options.lookahead * choices)), children(workspace.rows(choices)),
        trail_values(workspace.take<real>(options.lookahead * choices)), child_values(workspace.take<real>(choices)),
        distances(workspace.take<real>(count)), sizes(workspace.take<real>(choices)),
        q_values(workspace.take<real>(choices)), drawn(workspace.take<real>(count)), chosen(workspace.take<int>(count)),
        winners(workspace.take<int>(count)), sorter(workspace, count) {}

  INLINE whole evaluations(whole population) const { return population * (3 + 9 * (options.lookahead - 1) + 4); }

  INLINE void step() {
    const int leader = position_of_least(values, count);
    for_rows(1, [&](int) { best.copy(nests[leader]); });
    find_step_sizes();
    look_ahead();
    follow_winners();

    const Windows levy = random.levy(count);
    for_rows(count, [&](int nest) { fly(trials[nest], nests[nest], levy[nest], sizes[winners[nest] * count + nest]); });
    evaluate_trials();
    keep_better();

    cross();
    mutate();
    abandon();
  }

  INLINE void fly(Row flown, Row nest, Row levy, real size) const {
    box.fly(flown, nest, best, [&](int at) { return levy[at] * size; });
  }

  // Eq. 9-12.
  INLINE void find_step_sizes() {
    for_rows(count, [&](int nest) {
      const Row own = nests[nest];
      sum_coordinates(distances[nest], [&](int at) { return (own[at] - best[at]) * (own[at] - best[at]); });
    });
    const real farthest = sqrt(greatest(distances, count)), left = 1 - progress;
    const real smallest = options.step_min, span = options.step_max - options.step_min;
    for_each(count, [&](int nest) {
      const real adaptive = sqrt(distances[nest]) / farthest;
      sizes[nest] = smallest + span * left;
      sizes[count + nest] = smallest + span * (left * left);
      sizes[2 * count + nest] = smallest + span * (adaptive == adaptive ? adaptive : 0); // 0 where all nests coincide
    });
  }

  // One flight with each strategy from each of `parents`.
  OUT_OF_LINE void branch_out(Rows parents, Rows flown, real* flown_values, Windows levy) {
    for_rows(count, [&](int nest) {
      const Row noise[] = {levy[nest], levy[count + nest], levy[2 * count + nest]};
      const real size[] = {sizes[nest], sizes[count + nest], sizes[2 * count + nest]};
      for_coordinates([&](int at) {
        const lanes parent = parents[nest][at], away = parent - best[at], low = box.low[at], high = box.high[at];
        UNROLL(3)
        for (int strategy = 0; strategy < STRATEGIES; strategy++) {
          const lanes point = noise[strategy][at] * size[strategy] * away + parent;
          store(flown[strategy * count + nest].numbers + at, smaller(larger(point, low), high));
        }
      });
    });
    evaluate(flown, flown_values, choices);
  }

  // Algorithm 2. It leaves each branch's points in the trail, and its Q value.
  INLINE void look_ahead() {
    branch_out(nests, trail, trail_values, random.levy(choices));
    for_each(count, [&](int nest) {
      for (int choice = nest; choice < choices; choice += count) q_values[choice] = values[nest] - trail_values[choice];
    });
    real discount = options.gamma;
    for (int depth = 1; depth < options.lookahead; depth++, discount *= options.gamma) {
      const Windows levy = random.levy(STRATEGIES * choices), gumbel = random.gumbel(STRATEGIES * STRATEGIES);
      const int level = depth * choices;
      for (int branch = 0; branch < STRATEGIES; branch++) {
        const int kept = level + branch * count;
        branch_out(trail.from(kept - choices), children, child_values, levy.from(branch * choices));
        choose_by_boltzmann(gumbel.from(branch * STRATEGIES));
        auto child_of = [&](int nest) { return int(drawn[nest]) * count + nest; };
        for_rows(count, [&](int nest) { trail[kept + nest].copy(children[child_of(nest)]); });
        for_each(count, [&](int nest) { trail_values[kept + nest] = child_values[child_of(nest)]; });
      }
      const real *before = trail_values + level - choices, *after = trail_values + level;
      for_lanes(choices, [&](int at) { // Eq. 14
        store(q_values + at, load(q_values + at) + discount * (load(before + at) - load(after + at)));
      });
    }
  }

  INLINE void choose_by_boltzmann(Windows gumbel) {
    const Row noise[] = {gumbel[0], gumbel[1], gumbel[2]};
    for_lanes(count, [&](int nest) {
      const real* siblings = child_values + nest;
      const lanes values[] = {load(siblings), load(siblings + count), load(siblings + 2 * count)};
      store(drawn + nest, boltzmann(values, {noise[0][nest], noise[1][nest], noise[2][nest]}, options.temperature));
    });
  }

  // Each nest moves to the best point of the branch with the largest Q. Later points win ties.
  INLINE void follow_winners() {
    for_each(count, [&](int nest) {
      int winner = 0;
      real largest = -INFINITE;
      for (int branch = 0; branch < STRATEGIES; branch++) {
        const real q_value = q_values[branch * count + nest];
        winner += (q_value > largest) * (branch - winner);
        largest = larger(q_value, largest); // passes over NaN
      }
      int place = -1;
      real least = values[nest];
      for (int later = winner * count + nest; later < options.lookahead * choices; later += choices) {
        place += (trail_values[later] <= least) * (later - place);
        least = smaller(trail_values[later], least);
      }
      winners[nest] = winner, chosen[nest] = place, values[nest] = least;
    });
    for_rows(count, [&](int nest) {
      nests[nest].copy(either(chosen[nest] >= 0, trail[larger(chosen[nest], 0)], nests[nest]));
    });
    for_each(1, [&](int) {
      int nonlinear = 0, adaptive = 0;
      for (int nest = 0; nest < count; nest++) nonlinear += winners[nest] == 1, adaptive += winners[nest] == 2;
      *state.wins_linear += count - nonlinear - adaptive;
      *state.wins_nonlinear += nonlinear;
      *state.wins_adaptive += adaptive;
    });
  }

  INLINE void cross() {
    const Pairing pairing(random, values, count, options.crossover_gain);
    for_rows(count, [&](int nest) {
      const Row own = nests[nest], partner = either(pairing.crosses(nest), nests[pairing.partner_of(nest)], own);
      const Row chance = pairing.chances[pairing.leader_of(nest)];
      const real share = options.exchange_rate;
      trials[nest].fill([&](int at) {
        const lanes given = partner[at], kept = own[at];
        return chance[at] < share ? given : kept;
      });
    });
    evaluate_trials();
    if (options.survivors == Survivors::own_parent) return keep_better();

    for_each(count, [&](int nest) {
      chosen[nest] = pairing.survivor(nest, values, trial_values);
      child_values[nest] = chosen[nest] < count ? values[chosen[nest]] : trial_values[chosen[nest] - count];
    });
    for_rows(count, [&](int nest) {
      children[nest].copy(chosen[nest] < count ? nests[chosen[nest]] : trials[chosen[nest] - count]);
    });
    for_rows(count, [&](int nest) { nests[nest].copy(children[nest]); });
    for_each(count, [&](int nest) { values[nest] = child_values[nest]; });
  }

  INLINE void mutate() {
    const Draws mutates = random.draws(count), positions = random.draws(count);
    const bool swaps = options.mutation == Mutation::swap;
    const Draws further = random.draws(swaps ? 2 : count);
    for_rows(count, [&](int nest) { trials[nest].copy(nests[nest]); });
    for_each(count, [&](int nest) {
      if (!(mutates.uniform(nest) < options.mutation_rate)) return;
      const real *low = box.low.numbers, *high = box.high.numbers, *own = nests[nest].numbers;
      auto set = [&](int at, real gene) { trials[nest].numbers[at] = smaller(larger(gene, low[at]), high[at]); };
      if (swaps) {
        const Draws pair{positions.bits(nest), further.multipliers};
        const int first = pair.below(DIM, 0), second = pair.below(DIM, 1);
        set(first, own[second]);
        set(second, own[first]);
      } else {
        const int at = positions.below(DIM, nest);
        set(at, low[at] + further.uniform(nest) * (high[at] - low[at]));
      }
    });
    evaluate_trials();
    keep_better();
  }

  // Eq. 7.
  INLINE void abandon() {
    const bool only_worst = options.abandon == Abandon::worst;
    const Windows chances = random.coarse_uniform(only_worst ? 0 : count);
    if (only_worst) {
      const int* worst_first = sorter.sort(count, [&](int nest) { return -values[nest]; });
      for_each(count, [&](int rank) { chosen[worst_first[rank]] = rank < rint(options.pa * count); });
    }
    const OtherNests<2> others(random, count);
    const Draws scales = random.draws(count);
    for_rows(count, [&](int nest) {
      int other[2];
      others.choose(nest, other);
      const Row own = nests[nest], first = nests[other[0]], second = nests[other[1]], chance = chances[nest];
      const real scale = 2 * scales.uniform(nest) - 1;
      const real threshold = !only_worst ? options.pa : chosen[nest] ? -INFINITE : INFINITE;
      trials[nest].fill([&](int at) {
        const lanes walked = box.clip((first[at] - second[at]) * scale + own[at], at);
        return chance[at] >= threshold ? walked : own[at];
      });
    });
    evaluate_trials();
    keep_better();
  }
};
