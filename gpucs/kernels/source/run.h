// One run, as an algorithm sees it: the twin of `Generation`, with the moves of `Box`.

struct Box {
  Row low, high;

  INLINE lanes clip(lanes point, int coordinate) const {
    return smaller(larger(point, low[coordinate]), high[coordinate]);
  }

  INLINE lanes width(int at) const { return high[at] - low[at]; }
  INLINE lanes unit(int at) const { return width(at) > 0 ? width(at) : splat(1); }

  template <class Step> INLINE void fly(Row flown, Row nest, Row best, Step step) const {
    flown.fill([&](int at) { return clip(step(at) * (nest[at] - best[at]) + nest[at], at); });
  }
};

// Takes each of a mutant's coordinates with a nest's own chance, and one of them for certain.
struct BinomialCrossover {
  Draws forced;
  Windows chances;

  INLINE BinomialCrossover(Random& random, int count)
      : forced(random.draws(count)), chances(random.coarse_uniform(count)) {}

  template <class Mutant> INLINE void cross(Row trial, Row parent, int nest, real rate, Mutant mutant) const {
    const real certain = forced.below(DIM, nest);
    const Row chance = chances[nest];
    trial.fill([&](int at) {
      const lanes gene = mutant(at), own = parent[at];
      return ((chance[at] < rate) | (coordinate_numbers(at) == certain)) ? gene : own;
    });
  }
};

// `State` and `Options` are generated from the torch algorithm's own, and have the same names.
struct Run {
  State state;
  Options options;
  Objective objective;
  Box box;
  int count;          // of nests
  Rows nests, trials; // [count]
  real *values, *trial_values, *scratch;
  real best_value; // of all points so far, like the counters: every thread keeps its own copy
  whole spent;
  real progress;
  Random random;

  INLINE Run(const State& state, const Options& options, const Objective& objective, Box box, int count,
             Workspace& workspace)
      : state(state), options(options), objective(objective), box(box), count(count), nests{state.nests},
        trials(workspace.rows(count)), values(state.values), trial_values(workspace.take<real>(count)),
        scratch(workspace.take<real>(objective.scratch_size())), best_value(*state.best_value), spent(*state.spent) {}

  OUT_OF_LINE void evaluate(Rows points, real* found, int how_many) {
    evaluate_rows(objective, points.numbers, found, how_many, scratch);
    spent += how_many;
    int improvements = 0;
    for (int point = 0; point < how_many; point++) improvements += found[point] < best_value;
    if (improvements == 0) return;
    const int best = position_of_least(found, how_many);
    best_value = found[best];
    for_rows(1, [&](int) { Row{state.best}.copy(points[best]); });
  }

  // Each trial replaces its own parent unless it is worse.
  OUT_OF_LINE void keep_better() {
    for_rows(count, [&](int nest) {
      nests[nest].copy(either(trial_values[nest] <= values[nest], trials[nest], nests[nest]));
    });
    for_each(count, [&](int nest) { values[nest] = smaller(trial_values[nest], values[nest]); });
  }

  INLINE void evaluate_trials() { evaluate(trials, trial_values, count); }

  // Defaults, which an algorithm may hide with its own.
  INLINE int population_at(int first, double) const { return first; }
  INLINE void shrink(int) {}
};
