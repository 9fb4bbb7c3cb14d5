// DMQL-CS. algorithms/dmql_cs.py is its reference, and equation numbers are the paper's.
#pragma once
#include "algorithms/dmql-cs/look_ahead.h"
#include "sorter.h"

struct Algorithm : LookAhead {
  using LookAhead::LookAhead;

  int64 wins_linear = 0;
  int64 wins_nonlinear = 0;
  int64 wins_adaptive = 0;

  const Sorter<real> sorter{workspace, settings.abandon == Abandon::worst ? count : 0};
  int* const ranks = workspace.take<int>(count); // from the worst nest
  const Rows survivors = Rows::take(workspace, settings.survivors == Survivors::best_two ? count : 0);
  real* const survivor_values = workspace.take<real>(count);

  INLINE int64 evaluations(int64 population) const { return population * (3 + 9 * (settings.lookahead - 1) + 4); }

  INLINE void step() {
    look_ahead();
    count_wins();
    fly();
    cross();
    mutate();
    abandon();
  }

  INLINE void count_wins() {
    const int linear = count_if(count, [&](int nest) { return winners[nest] == LINEAR; });
    const int nonlinear = count_if(count, [&](int nest) { return winners[nest] == NONLINEAR; });
    wins_linear += linear;
    wins_nonlinear += nonlinear;
    wins_adaptive += count - linear - nonlinear;
  }

  INLINE void fly() {
    const Noise levy = random.levy(count);
    for_rows(count, [&](int nest) {
      const NoiseRow noise = levy[nest];
      const real size = step_sizes[nest * STRATEGIES + winners[nest]];
      box.fly(trials[nest], nests[nest], leader, [&](int at) { return noise[at] * size; });
    });
    evaluate_and_select();
  }

  INLINE void cross() {
    const Pairing pairing(random, values, count, params.crossover_gain);
    const real exchange_rate = params.exchange_rate;
    for_rows(count, [&](int nest) {
      const Row own = nests[nest];
      const Row partner = select(pairing.crosses(nest), nests[pairing.partner_of(nest)], own);
      const NoiseRow chance = pairing.chances[pairing.leader_of(nest)];
      trials[nest].fill([&](int at) {
        const vreal offered = partner[at];
        const vreal kept = own[at];
        return chance[at] < exchange_rate ? offered : kept;
      });
    });
    evaluate(trials, trial_values, count);
    if (settings.survivors == Survivors::own_parent) return keep_better(trials);

    for_rows(count, [&](int nest) {
      const int heir = pairing.survivor(nest, values, trial_values);
      survivors[nest].copy(heir < count ? nests[heir] : trials[heir - count]);
      once_in_row([&] { survivor_values[nest] = heir < count ? values[heir] : trial_values[heir - count]; });
    });
    for_rows(count, [&](int nest) {
      nests[nest].copy(survivors[nest]);
      once_in_row([&] { values[nest] = survivor_values[nest]; });
    });
  }

  INLINE void mutate() {
    const bool swaps = settings.mutation == Mutation::swap;
    const Draws mutates = random.draws(count);
    const Draws positions = random.draws(count);
    const Draws further = random.draws(swaps ? 2 : count);
    const real* low = box.low.data;
    const real* high = box.high.data;
    for_rows(count, [&](int nest) {
      trials[nest].copy(nests[nest]);
      const auto set = [&](int at, real gene) { trials[nest].data[at] = clamp(gene, low[at], high[at]); };
      if (!(mutates.uniform(nest) < params.mutation_rate)) return;
      once_in_row([&] {
        if (swaps) {
          const int first = positions.row(nest, further).below(box.dim, 0);
          const int second = positions.row(nest, further).below(box.dim, 1);
          set(first, nests[nest].data[second]);
          set(second, nests[nest].data[first]);
        } else {
          const int at = positions.below(box.dim, nest);
          set(at, low[at] + further.uniform(nest) * (high[at] - low[at]));
        }
      });
    });
    evaluate_and_select();
  }

  // Eq. 7.
  INLINE void abandon() {
    const bool only_worst = settings.abandon == Abandon::worst;
    const real pa = params.pa;
    const Noise chances = random.coarse_uniform(only_worst ? 0 : count);
    if (only_worst) {
      const int* worst_first = sorter.sort(count, [&](int nest) { return -values[nest]; }).order;
      for_each(count, [&](int rank) { ranks[worst_first[rank]] = rank; });
    }
    const OtherNests<2> others(random, count);
    const Draws scales = random.draws(count);
    for_rows(count, [&](int nest) {
      int other[2];
      others.choose(nest, other);
      const Row own = nests[nest];
      const Row first = nests[other[0]];
      const Row second = nests[other[1]];
      const NoiseRow chance = chances[nest];
      const real scale = 2 * scales.uniform(nest) - 1;
      const real threshold = !only_worst ? pa : ranks[nest] < rint(pa * count) ? -INF : INF;
      trials[nest].fill([&](int at) {
        const vreal walked = box.clip((first[at] - second[at]) * scale + own[at], at);
        return chance[at] >= threshold ? walked : own[at];
      });
    });
    evaluate_and_select();
  }
};
