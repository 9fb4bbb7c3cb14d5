// q-cuckoo. algorithms/q_cuckoo is its reference. Only the kind of offspring that is evaluated is made here.
#pragma once
#include "algorithms/q-cuckoo/cma.h"

struct Algorithm : Cma {
  using Cma::Cma;

  real* q_values = nullptr; // [gaussian_leads, move]
  int64 gaussian_leads = 0;
  int64 gaussian_generations = 0;
  int64 was_late = 0;

  INLINE int64 evaluations(int64 population) const { return offspring_of(population); }

  INLINE void step() {
    const bool is_late = progress >= LATE;
    const real record = best_value;
    const int move = choose_move(is_late);
    const DifferentialDraws drawn = differential_draws();
    const Random flight_draws = random;
    random.draws(2 * offspring + 1);
    int size = 0;
    if (move == DIFFERENTIAL) {
      size = active_size();
      draw_differences(drawn.picks, size);
      make_trials(drawn, size);
    }
    if (move == LEVY) fly(flight_draws);
    if (move == GAUSSIAN) sample();
    evaluate(trials, trial_values, offspring);

    real reward = FLIGHT_REWARD * (best_value < record);
    bool must_restart = false;
    bool is_converged = false;
    if (move == DIFFERENTIAL) {
      reward = select_trials(size);
      is_converged = !is_late && has_converged(size);
    }
    if (move == GAUSSIAN) {
      const real before = gaussian_best;
      must_restart = update_gaussian(record, is_late);
      reward = gaussian_best < before && (gaussian_generations + 1) * params.c_mu <= REWARDED_HORIZONS;
      gaussian_generations++;
    }

    const real best_nest_value = values[0];
    if (must_restart || ((is_converged || (is_late && !was_late)) && !(gaussian_best < best_nest_value))) {
      const bool polishes = must_restart && is_late && best_value < best_nest_value;
      if (move != DIFFERENTIAL) draw_differences(drawn.picks, active_size());
      restart_gaussian(polishes ? best : nests[0], polishes ? POLISH_SIGMA : INF);
    }
    update_q(move, reward, gaussian_best < best_nest_value);
    if (is_converged) for_each(count, [&](int nest) { values[nest] = newest_values[nest] = INF; });
    was_late = is_late;
  }

private:
  static constexpr int MOVES = 3;
  real* const odds = workspace.take<real>(MOVES);

  // How many members of each population take part.
  INLINE int active_size() const {
    return LAST_SIZE + multiply(real(count - LAST_SIZE), max<real>(1 - progress / LATE, 0));
  }

  INLINE real floor_of(int move) const {
    return move == DIFFERENTIAL ? params.differential : move == LEVY ? params.levy : params.gaussian;
  }

  INLINE real top_q(int leads) const {
    const real* row = q_values + MOVES * leads;
    return max(max(row[0], row[1]), row[2]);
  }

  // The chances are those of the torch step, times the sum of the odds.
  INLINE int choose_move(bool is_late) {
    for_each(MOVES, [&](int move) {
      const real* row = q_values + MOVES * gaussian_leads;
      const real top = top_q(gaussian_leads);
      const real scale = params.temperature * (top - min(min(row[0], row[1]), row[2])) + TINY_ODDS;
      odds[move] = floor_of(move) > 0 ? exp((row[move] - top) / scale) + TINY_ODDS : 0;
    });
    const real total = odds[0] + odds[1] + odds[2];
    const real rest = max<real>(1 - (floor_of(0) + floor_of(1) + floor_of(2)), 0);
    const auto chance = [&](int move) { return floor_of(move) * total + rest * odds[move]; };
    const real first = chance(0);
    const real second = first + chance(1);
    const real pointer = random.draws(1).uniform(0) * (second + chance(2));
    const real others = is_late && params.gaussian > 0 ? 1 - LATE_SHARE : 1;
    return total > 0 ? (pointer >= others * first) + (pointer >= others * second) : DIFFERENTIAL;
  }

  INLINE void update_q(int move, real reward, bool leads) {
    for_each(1, [&](int) {
      real& q = q_values[MOVES * gaussian_leads + move];
      q += LEARNING_RATE * (reward + DISCOUNT * top_q(leads) - q);
    });
    gaussian_leads = leads;
  }

  INLINE void fly(Random own) const {
    const Draws coordinates = own.draws(offspring);
    const Draws places = own.draws(offspring);
    const real* flights = own.levy(1).row(0);
    for_rows(offspring, [&](int trial) {
      trials[trial].copy(best);
      once_in_row([&] {
        const int at = coordinates.below(box.dim, trial);
        const real low = box.low.data[at];
        const real high = box.high.data[at];
        const real flown = best.data[at] + multiply(high - low, FLIGHT_SCALE * flights[trial]);
        const real anywhere = min(low + (high - low) * places.uniform(trial), high);
        trials[trial].data[at] = low <= flown && flown <= high ? flown : anywhere;
      });
    });
  }
};
