// L-SHADE. algorithms/lshade.py is its reference.
#pragma once
#include "moves/crossover.h"
#include "run.h"
#include "sorter.h"

struct Algorithm : Run {
  using Run::Run;

  real* scales = nullptr; // the memories of F
  real* rates = nullptr;  // and of CR
  int64 cursor = 0;
  Rows archive = {};
  int64 archived = 0;

  const Sorter<real> sorter{workspace, count};
  real* const trial_scales = workspace.take<real>(count);
  real* const trial_rates = workspace.take<real>(count);
  real* const gains = workspace.take<real>(count);
  real* const lowest_angles = workspace.take<real>(settings.memory);
  int* const destinations = workspace.take<int>(count);     // for each nest, its row of the archive, or -1
  int* const sources = workspace.take<int>(archive_size()); // for each row of the archive, the nest that gets it
  bool is_sorted = false; // the nests are, since they have just been cut down to the best

  INLINE int archive_size() const { return (ARCHIVE_TENTHS * int64(count) + 5) / 10; }
  INLINE int64 evaluations(int64 population) const { return population; }

  INLINE int population_at(double share) const {
    return rint(given.first_population + multiply(double(LAST_POPULATION - given.first_population), share));
  }

  INLINE void prepare() const {
    for_each(settings.memory, [&](int slot) { lowest_angles[slot] = atan(-scales[slot] / SPREAD); });
  }

  INLINE void shrink(int population) {
    const int* kept = sorter.argsort(values, count);
    count = population;
    for_rows(count, [&](int nest) { set_trial(nest, nests[kept[nest]], values[kept[nest]]); });
    adopt_trials(count);
    is_sorted = true;
  }

  INLINE void step() {
    archived = min<int64>(archived, archive_size());
    draw_controls();
    make_trials();
    evaluate(trials, trial_values, count);
    for_each(count, [&](int nest) { gains[nest] = max(values[nest] - trial_values[nest], real(0)); });
    archive_beaten_parents();
    update_memories();
    keep_better(trials);
    is_sorted = false;
  }

  // F is a Cauchy draw that is kept above 0 by inverting its distribution function, and CR a normal one.
  INLINE void draw_controls() {
    const Draws slots = random.draws(count);
    const real* normal = random.normal(1).row(0);
    const Draws quantiles = random.draws(count);
    for_each(count, [&](int nest) {
      const int slot = slots.below(settings.memory, nest);
      trial_rates[nest] = clamp<real>(rates[slot] + SPREAD * normal[nest], 0, 1);
      trial_scales[nest] = scales[slot];
      gains[nest] = lowest_angles[slot] + quantiles.uniform(nest) * (PI / 2 - lowest_angles[slot]);
    });
    for_vectors(count, [&](int nest) {
      const vreal angle = load(gains + nest);
      const vreal scale = load(trial_scales + nest) + SPREAD * (sin(angle) / fabs(cos(angle)));
      store(trial_scales + nest, min(fabs(scale), splat(1)));
    });
  }

  // current-to-pbest/1, with the archive.
  INLINE void make_trials() {
    const int leaders = max<int>(rint(params.best_share * count), 2);
    const int* order = is_sorted ? nullptr : sorter.argsort(values, count);
    const Draws ranks = random.draws(count);
    const OtherNests<2> others(random, count);
    const Draws members = random.draws(count);
    const BinomialCrossover crossover(random, count, box.dim);
    for_rows(count, [&](int nest) {
      int other[2];
      others.choose(nest, other);
      const int rank = ranks.below(leaders, nest);
      const int member = members.below(count - 2 + archived, nest) + 2;
      const Row own = nests[nest];
      const Row leader = nests[is_sorted ? rank : order[rank]];
      const Row first = nests[other[0]];
      const Row second = select(member >= count, archive[max(member - count, 0)], nests[other[1]]);
      const real scale = trial_scales[nest];
      crossover.cross(trials[nest], own, nest, trial_rates[nest], [&](int at) {
        const vreal mutant = (leader[at] - own[at] + first[at] - second[at]) * scale + own[at];
        const vreal clipped = box.clip(mutant, at);
        return clipped != mutant ? (clipped + own[at]) * real(0.5) : mutant; // halfway to the bound that it crossed
      });
    });
  }

  // They fill the free rows, and then overwrite random ones. Of several that go to one row, the last stays.
  INLINE void archive_beaten_parents() {
    const Draws rows = random.draws(count);
    const int capacity = archive_size();
    for_each(count, [&](int nest) { destinations[nest] = (gains[nest] > 0) * (rows.below(capacity, nest) + 1) - 1; });
    if (archived < capacity)
      for_each(1, [&](int) {
        for (int nest = 0, next = archived; nest < count && next < capacity; nest++)
          if (destinations[nest] >= 0) destinations[nest] = next++;
      });
    archived += count_if(count, [&](int nest) { return gains[nest] > 0; });
    for_each(capacity, [&](int row) { sources[row] = -1; });
    for_each(count,
             [&](int nest) { atomic_max(sources[max(destinations[nest], 0)], destinations[nest] < 0 ? -1 : nest); });
    for_rows(count, [&](int nest) {
      const int row = max(destinations[nest], 0);
      if (sources[row] == nest) archive[row].copy(nests[nest]);
    });
  }

  // The mean is weighted by the gains.
  INLINE real lehmer_mean(const real* sample, real if_undefined) const {
    const auto add = [](real x, real y) { return x + y; };
    const real sum = reduce(count, real(0), [&](int nest) { return gains[nest] * sample[nest]; }, add);
    const real squares = reduce(count, real(0), [&](int nest) { return gains[nest] * square(sample[nest]); }, add);
    return sum > 0 ? squares / sum : if_undefined;
  }

  INLINE void update_memories() {
    const real largest = max_of(gains, count);
    if (!(largest > 0)) return;
    for_each(count, [&](int nest) { gains[nest] = min(gains[nest] / largest, real(1)); }); // inf / inf counts as 1
    const real scale = lehmer_mean(trial_scales, FIRST_MEMORY);
    const real rate = lehmer_mean(trial_rates, TERMINAL);
    for_each(1, [&](int) {
      scales[cursor] = scale;
      lowest_angles[cursor] = atan(-scale / SPREAD);
      if (rates[cursor] != TERMINAL) rates[cursor] = rate;
    });
    cursor = cursor + 1 < settings.memory ? cursor + 1 : 0;
  }
};
