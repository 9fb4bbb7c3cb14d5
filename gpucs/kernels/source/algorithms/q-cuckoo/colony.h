// The twin of algorithms/q_cuckoo/colony.py. Its eggs are the run's trials.

constexpr real TINY = BY_PRECISION(2.2250738585072014e-308, 1.17549435e-38f);
constexpr real HUGEST = BY_PRECISION(1.7976931348623157e308, 3.40282347e38f);

struct Colony {
  static constexpr real RATE_PACE = 0.15, BARREN = 1e-4;
  Run& run;
  const int eggs;
  const Sorter<real>& sorter;
  Rows recent, differences, moved;
  Row spread;
  real *moved_values, *parent_values, *crossed, *wide_coordinates;
  int *parents, *sources;

  INLINE Colony(Run& run, int eggs, const Sorter<real>& sorter, Workspace& workspace)
      : run(run), eggs(eggs), sorter(sorter), recent{run.state.recent}, differences(workspace.rows(eggs)),
        moved(workspace.rows(run.count)), spread(workspace.rows(1)[0]), moved_values(workspace.take<real>(run.count)),
        parent_values(workspace.take<real>(eggs)), crossed(workspace.take<real>(eggs)),
        wide_coordinates(workspace.take<real>(1)), parents(workspace.take<int>(eggs)),
        sources(workspace.take<int>(run.count + eggs)) {}

  // Without `makes_eggs` it only takes its draws, and measures the spread.
  INLINE void lay(int size, bool makes_eggs) {
    const Draws picks = run.random.draws(4 * eggs);
    const Windows noise = run.random.normal(2), places = run.random.coarse_uniform(eggs);
    const BinomialCrossover crossover(run.random, eggs);
    measure_differences(size, picks);
    if (!makes_eggs) return;

    const Box box = run.box;
    const real success = *run.state.success, usual_scale = real(0.4) + real(0.25) * tanh(5 * success);
    const int leaders = larger<int>(real(0.7) * size * exp(-7 * success), 2);
    for_each(eggs, [&](int egg) {
      parents[egg] = picks.uniform(egg) * size;
      parent_values[egg] = run.state.recent_values[parents[egg]];
    });
    for_rows(eggs, [&](int egg) {
      const Row own = recent[parents[egg]], leader = run.nests[int(picks.uniform(eggs + egg) * leaders)];
      const Row difference = differences[egg], place = places[egg], trial = run.trials[egg];
      const bool is_lost = parent_values[egg] == INFINITE;
      const real scale = usual_scale + real(0.02) * noise[0].numbers[egg];
      const real rate = is_lost ? 1 : *run.state.rate + real(0.05) * noise[1].numbers[egg];
      crossover.cross(trial, own, egg, rate, [&](int at) {
        const lanes mutant = own[at] + (leader[at] - own[at] + difference[at]) * scale;
        const lanes anywhere = box.clip(box.low[at] + box.width(at) * place[at], at);
        return is_lost ? anywhere : box.clip(mutant, at) != mutant ? anywhere : mutant;
      });
      sum_coordinates(crossed[egg], [&](int at) { return trial[at] != own[at] ? splat(real(1) / DIM) : splat(0); });
    });
  }

  INLINE void measure_differences(int size, Draws picks) {
    const int* order = sorter.sort(size, [&](int member) { return run.state.recent_values[member]; });
    for_rows(eggs, [&](int egg) {
      const int rank = log1p(picks.uniform(2 * eggs + egg) * real(-0.950212931632136)) * size / -3; // e^-3 - 1
      const Row good = recent[order[smaller(rank, size - 1)]],
                other = run.nests[int(picks.uniform(3 * eggs + egg) * size)];
      differences[egg].fill([&](int at) { return good[at] - other[at]; });
    });
    for_rows(1, [&](int) {
      spread.fill([&](int at) {
        lanes squares = splat(0);
        for (int egg = 0; egg < eggs; egg++) squares += squared(differences[egg][at] / run.box.unit(at));
        return sqrt(squares / real(2 * eggs));
      });
      sum_coordinates(*wide_coordinates, [&](int at) { return spread[at] <= BARREN ? splat(0) : splat(1); });
    });
  }

  INLINE bool hatches(int egg) const { return run.trial_values[egg] <= parent_values[egg]; }

  INLINE real gain(int egg) const {
    return run.trial_values[egg] < parent_values[egg] ? smaller(parent_values[egg] - run.trial_values[egg], HUGEST) : 0;
  }

  INLINE int nests_below(real value) const {
    int start = 0;
    for (int length = run.count; length > 1; length -= length / 2)
      start += (run.values[start + length / 2] < value) * (length / 2);
    return start + (run.values[start] < value);
  }

  INLINE real settle(int size) {
    const int count = run.count;
    whole climb = 0;
    for (int egg = 0; egg < eggs; egg++)
      if (gain(egg) > 0) climb += nests_below(parent_values[egg]) - nests_below(run.trial_values[egg]);
    for_each(1, [&](int) {
      int hatched = 0;
      for (int egg = 0; egg < eggs; egg++)
        if (hatches(egg)) sources[hatched++] = count + egg;
      for (int member = 0; member < count; member++) sources[hatched + member] = member;
      adapt(smaller<real>(real(eggs) / size, 1), hatched);
    });
    rearrange(recent, run.state.recent_values, sources);
    const int* order = sorter.sort(count + eggs, [&](int index) {
      return index < count ? run.values[index] : hatches(index - count) ? run.trial_values[index - count] : INFINITE;
    });
    rearrange(run.nests, run.values, order);
    return climb / (real(eggs) * size);
  }

  INLINE void adapt(real pace, int hatched) const {
    real largest = TINY, total = 0, squares = 0;
    for (int egg = 0; egg < eggs; egg++) largest = larger(largest, gain(egg));
    for (int egg = 0; egg < eggs; egg++) {
      const real weighted = gain(egg) / largest * crossed[egg];
      total += weighted, squares += weighted * crossed[egg];
    }
    *run.state.success += pace * (real(hatched) / eggs - *run.state.success);
    if (total > 0) *run.state.rate += RATE_PACE * pace * (squares / total - *run.state.rate);
  }

  // `order` numbers the members first, and then the eggs.
  INLINE void rearrange(Rows members, real* values, const int* order) const {
    const int count = run.count;
    for_rows(count, [&](int place) {
      moved[place].copy(order[place] < count ? members[order[place]] : run.trials[order[place] - count]);
    });
    for_each(count, [&](int place) {
      moved_values[place] = order[place] < count ? values[order[place]] : run.trial_values[order[place] - count];
    });
    for_rows(count, [&](int place) { members[place].copy(moved[place]); });
    for_each(count, [&](int place) { values[place] = moved_values[place]; });
  }

  INLINE bool is_barren(int size) const {
    return (*wide_coordinates == 0 || run.values[0] == run.values[size - 1]) && run.values[0] < INFINITE;
  }
};
