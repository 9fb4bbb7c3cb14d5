// L-SHADE: the twin of algorithms/lshade.py.

constexpr int SMALLEST_POPULATION = 4;
constexpr real TERMINAL = -1; // a CR memory that has reached 0 stays there

INLINE int archive_size(whole population) { return (13 * population + 2) / 5; }

struct Algorithm : Run {
  Rows archive;
  Sorter<real> sorter;
  real *scales, *rates, *gains; // of the trials
  int* sources;                 // for each row of the archive, the nest that replaces it
  int* destinations;            // for each nest, the row of the archive that it goes to, or -1

  INLINE Algorithm(const Run& run, Workspace& workspace)
      : Run(run), archive{state.archive}, sorter(workspace, count), scales(workspace.take<real>(count)),
        rates(workspace.take<real>(count)), gains(workspace.take<real>(count)),
        sources(workspace.take<int>(archive_size(count))), destinations(workspace.take<int>(count)) {}

  INLINE whole evaluations(whole population) const { return population; }

  INLINE int population_at(int first, double share) const {
    return rint(first + times(double(SMALLEST_POPULATION - first), share));
  }

  INLINE const int* best_first() const {
    return sorter.sort(count, [&](int nest) { return values[nest]; });
  }

  INLINE void shrink(int population) {
    const int* kept = best_first();
    count = population;
    for_rows(count, [&](int nest) { trials[nest].copy(nests[kept[nest]]); });
    for_each(count, [&](int nest) { trial_values[nest] = values[kept[nest]]; });
    for_rows(count, [&](int nest) { nests[nest].copy(trials[nest]); });
    for_each(count, [&](int nest) { values[nest] = trial_values[nest]; });
  }

  INLINE void step() {
    const int archived = smaller<whole>(*state.archived, archive_size(count));
    draw_controls();
    make_trials(archived);
    evaluate_trials();
    for_each(count, [&](int nest) {
      gains[nest] = trial_values[nest] < values[nest] ? values[nest] - trial_values[nest] : 0;
    });
    archive_beaten_parents(archived);
    remember();
    keep_better();
  }

  INLINE void draw_controls() {
    const Draws slots = random.draws(count);
    const real* normal = random.normal(1)[0].numbers;
    const Draws quantiles = random.draws(count);
    for_each(count, [&](int nest) {
      const int slot = slots.below(options.memory, nest);
      rates[nest] = smaller<real>(larger<real>(state.rates[slot] + real(0.1) * normal[nest], 0), 1);
      const real center = state.scales[slot], lowest = atan(-center / real(0.1));
      const real cauchy = tan(lowest + quantiles.uniform(nest) * (real(1.5707963267948966) - lowest));
      scales[nest] = smaller<real>(fabs(center + real(0.1) * smaller<real>(larger<real>(cauchy, -10), 10)), 1);
    });
  }

  INLINE void make_trials(int archived) {
    const int leaders = larger<int>(rint(options.best_share * count), 2);
    const int* order = best_first();
    const Draws ranks = random.draws(count);
    const OtherNests<2> others(random, count);
    const Draws members = random.draws(count);
    const BinomialCrossover crossover(random, count);
    for_rows(count, [&](int nest) {
      int other[2];
      others.choose(nest, other);
      const int member = members.below(count - 2 + archived, nest) + 2;
      const Row own = nests[nest], leader = nests[order[ranks.below(leaders, nest)]], first = nests[other[0]];
      const Row second = either(member >= count, archive[larger(member - count, 0)], nests[other[1]]);
      const real scale = scales[nest];
      crossover.cross(trials[nest], own, nest, rates[nest], [&](int at) {
        const lanes mutant = (leader[at] - own[at] + first[at] - second[at]) * scale + own[at];
        const lanes clipped = box.clip(mutant, at);
        return clipped != mutant ? (clipped + own[at]) * real(0.5) : mutant; // halfway to the bound that it crossed
      });
    });
  }

  // They fill the free rows, and then overwrite random ones. Of several that go to one row, the last stays.
  INLINE void archive_beaten_parents(int archived) {
    const Draws rows = random.draws(count);
    for_each(1, [&](int) {
      const int capacity = archive_size(count);
      int next = archived;
      for (int nest = 0; nest < count; nest++) {
        destinations[nest] = -1;
        if (!(trial_values[nest] < values[nest])) continue;
        destinations[nest] = next < capacity ? next : rows.below(capacity, nest);
        sources[destinations[nest]] = nest;
        next++;
      }
      *state.archived = next;
    });
    for_rows(count, [&](int nest) {
      if (destinations[nest] >= 0 && sources[destinations[nest]] == nest) archive[destinations[nest]].copy(nests[nest]);
    });
  }

  INLINE real lehmer_mean(const real* sample, real largest_gain, real if_undefined) const {
    real squares = 0, sum = 0;
    for (int nest = 0; nest < count; nest++) {
      const real weight = gains[nest] == largest_gain ? 1 : gains[nest] / largest_gain; // either may be infinite
      squares += weight * sample[nest] * sample[nest];
      sum += weight * sample[nest];
    }
    return sum > 0 ? squares / sum : if_undefined;
  }

  INLINE void remember() {
    for_each(1, [&](int) {
      const real largest_gain = greatest(gains, count);
      if (!(largest_gain > 0)) return;
      const whole slot = *state.cursor;
      state.scales[slot] = lehmer_mean(scales, largest_gain, 0.5);
      if (state.rates[slot] != TERMINAL) state.rates[slot] = lehmer_mean(rates, largest_gain, TERMINAL);
      *state.cursor = (slot + 1) % options.memory;
    });
  }
};
