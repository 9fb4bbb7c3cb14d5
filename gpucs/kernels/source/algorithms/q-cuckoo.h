// q-cuckoo: the twin of algorithms/q_cuckoo. It makes only the kind of egg that it evaluates.

enum Move { DIFFERENTIAL, LEVY, GAUSSIAN };
constexpr real LATE = 0.9, LATE_SHARE = 0.8, PATIENCE = 40, LEARNING_RATE = 0.1, DISCOUNT = 0.3;
constexpr real POLISH = 1e-3, FLIGHT = 0.1, FLIGHT_REWARD = 0.1;

INLINE int eggs_of(int population) { return larger(smaller(population, 12), population / 4); }

struct Algorithm : Run {
  int eggs;
  Sorter<real> sorter;
  Colony colony;
  Gaussian gaussian;

  INLINE Algorithm(const Run& run, Workspace& workspace)
      : Run(run), eggs(eggs_of(count)), sorter(workspace, count + eggs), colony(*this, eggs, sorter, workspace),
        gaussian(*this, eggs, sorter, workspace) {}

  INLINE whole evaluations(whole population) const { return eggs_of(population); }

  INLINE Move choose_move(const real* q_values, bool is_late) {
    const real floors[] = {options.differential, options.levy, options.gaussian};
    const real top = greatest(q_values, 3), bottom = q_values[position_of_least(q_values, 3)];
    const real scale = options.temperature * (top - bottom) + real(1e-12);
    real odds[3], wheel[3], total = 0;
    for (int move = 0; move < 3; move++)
      total += odds[move] = floors[move] > 0 ? exp((q_values[move] - top) / scale) + real(1e-12) : 0;
    const real rest = larger<real>(1 - (floors[0] + floors[1] + floors[2]), 0);
    for (int move = 0; move < 3; move++)
      wheel[move] = (move ? wheel[move - 1] : 0) + (floors[move] + rest * odds[move] / total);
    const real others = is_late && options.gaussian > 0 ? 1 - LATE_SHARE : 1;
    const real pointer = random.draws(1).uniform(0) * wheel[2];
    return Move((pointer >= others * wheel[0]) + (pointer >= others * wheel[1]));
  }

  // Without `makes_eggs` it only takes its draws.
  INLINE void fly(bool makes_eggs) {
    const Draws coordinates = random.draws(eggs), places = random.draws(eggs);
    const Row flights = random.levy(1)[0], best{state.best};
    if (!makes_eggs) return;
    for_rows(eggs, [&](int egg) {
      const real moved = coordinates.below(DIM, egg);
      trials[egg].fill([&](int at) {
        const lanes flown = best[at] + times(box.width(at), splat(FLIGHT * flights.numbers[egg]));
        const lanes anywhere = box.clip(box.low[at] + box.width(at) * places.uniform(egg), at);
        return coordinate_numbers(at) != moved ? best[at] : box.clip(flown, at) != flown ? anywhere : flown;
      });
    });
  }

  INLINE void restart_gaussian(bool polishes) const {
    const Row spread = colony.spread;
    if (polishes) for_rows(1, [&](int) { spread.fill([&](int at) { return smaller(spread[at], splat(POLISH)); }); });
    gaussian.found(polishes ? Row{state.best} : nests[0], spread);
  }

  INLINE void step() {
    const bool is_late = progress >= LATE, led = *state.leads;
    const Move move = choose_move(state.q_values + 3 * led, is_late);
    const real record = best_value;
    const int size = 4 + times(real(count - 4), larger<real>(1 - progress / LATE, 0));
    colony.lay(size, move == DIFFERENTIAL);
    fly(move == LEVY);
    if (move == GAUSSIAN) gaussian.draw();
    evaluate(trials, trial_values, eggs);

    bool is_spent = false, is_barren = false;
    real reward;
    if (move == GAUSSIAN) {
      const bool is_better = trial_values[position_of_least(trial_values, eggs)] < *state.gaussian_best;
      reward = is_better && *state.age < whole(PATIENCE / gaussian.rates.shape);
      is_spent = gaussian.learn(record, is_late);
    } else if (move == LEVY) {
      reward = FLIGHT_REWARD * (best_value < record);
    } else {
      reward = colony.settle(size);
      is_barren = !is_late && colony.is_barren(size);
    }

    bool leads = *state.gaussian_best < values[0];
    if (is_spent || ((is_barren || (is_late && !*state.was_late)) && !leads)) {
      restart_gaussian(is_spent && is_late && best_value < values[0]);
      leads = false;
    }
    if (is_barren) for_each(count, [&](int nest) { values[nest] = state.recent_values[nest] = INFINITE; });
    for_each(1, [&](int) {
      real& q_value = state.q_values[3 * led + move];
      q_value += LEARNING_RATE * (reward + DISCOUNT * greatest(state.q_values + 3 * leads, 3) - q_value);
      *state.leads = leads, *state.was_late = is_late, *state.age += move == GAUSSIAN;
    });
  }
};
