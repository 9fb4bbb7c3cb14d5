// The twin of algorithms/q_cuckoo/gaussian.py. Its eggs are the run's trials.

constexpr bool IS_CORRELATED = DIM <= 128;
constexpr int SHAPE_ROWS = IS_CORRELATED ? DIM : 1;

struct Rates {
  static constexpr real BOLDNESS = 5, MOST_AGAINST = 0.25;
  real better, worse, parents, path, trail, damping, line, shape, fading;

  INLINE Rates(int eggs) {
    double sums[2] = {}, squares = 0;
    for (int rank = 0; rank < eggs; rank++) {
      const double weight = ::log((eggs + 1) / 2.0 / (rank + 1));
      sums[rank >= eggs / 2] += weight, squares += rank < eggs / 2 ? weight * weight : 0;
    }
    parents = sums[0] * sums[0] / squares;
    const real haste = IS_CORRELATED ? 1 : (DIM + 2) / 3.0;
    path = (parents + 2) / (DIM + parents + 5);
    trail = (4 + parents / DIM) / (DIM + 4 + 2 * parents / DIM);
    damping = 1 + path + 2 * larger<real>(0, sqrt((parents - 1) / (DIM + 1)) - 1);
    line = haste * 2 / (squared(DIM + 1.3) + parents);
    shape = smaller<real>(1 - line, haste * BOLDNESS * (parents - 1.75 + 1 / parents) / (squared(DIM + 2.0) + parents));
    const real against = smaller<real>(1, MOST_AGAINST / shape);
    better = 1 / sums[0], worse = -against / sums[1], fading = line + shape * (1 - against);
  }
};

struct Gaussian {
  static constexpr real PENALTY = 0.1, NARROWEST = 1e-8, HOPELESS = 200, EPSILON = BY_PRECISION(0x1p-52, 0x1p-23f);
  Run& run;
  const int eggs;
  const Sorter<real>& sorter;
  const Rates rates;
  Row center, path, trail, deviations;
  Rows shape, noise, steps; // after the eggs' rows, `noise` and `steps` have one for the trail
  real *lengths, *scores, *better, *weights, *path_length;

  INLINE Gaussian(Run& run, int eggs, const Sorter<real>& sorter, Workspace& workspace)
      : run(run), eggs(eggs), sorter(sorter), rates(eggs), center{run.state.center}, path{run.state.path},
        trail{run.state.trail}, deviations(workspace.rows(1)[0]), shape{run.state.shape},
        noise(workspace.rows(eggs + 1)), steps(workspace.rows(eggs + 1)), lengths(workspace.take<real>(eggs + 1)),
        scores(workspace.take<real>(eggs)), better(workspace.take<real>(eggs)), weights(workspace.take<real>(eggs + 1)),
        path_length(workspace.take<real>(1)) {}

  INLINE void found(Row start, Row spread) const {
    for_rows(SHAPE_ROWS, [&](int row) {
      shape[row].fill([&](int at) {
        const lanes size = run.box.width(at) > 0 ? larger(spread[at], splat(100 * NARROWEST)) : splat(0);
        return !IS_CORRELATED ? size : coordinate_numbers(at) == real(row) ? size : splat(0);
      });
      if (row == 0) center.copy(start), path.fill([](int) { return splat(0); }), trail.copy(path);
    });
    for_each(1, [&](int) { *run.state.gaussian_best = INFINITE; });
  }

  // The sum of `count` rows, each times its `factor`, in two chains that run side by side.
  template <class Factor> static INLINE lanes mix(Rows rows, int count, int at, Factor factor) {
    lanes even = splat(0), odd = splat(0);
    for (int row = 1; row < count; row += 2)
      even += factor(row - 1) * rows[row - 1][at], odd += factor(row) * rows[row][at];
    return count % 2 ? even + odd + factor(count - 1) * rows[count - 1][at] : even + odd;
  }

  INLINE void stretch(int first, int count) const {
    for_rows(count, [&](int index) {
      const Row own = noise[first + index];
      sum_coordinates(lengths[first + index], [&](int at) { return squared(own[at]); });
      steps[first + index].fill([&](int at) {
        return IS_CORRELATED ? mix(shape, DIM, at, [&](int row) { return own.numbers[row]; }) : own[at] * shape[0][at];
      });
    });
  }

  INLINE lanes unclipped(int egg, int at) const { return center[at] + times(steps[egg][at], run.box.width(at)); }

  INLINE void draw() const {
    const Windows normal = run.random.normal(eggs);
    for_rows(eggs, [&](int egg) {
      noise[egg].fill([&](int at) { return coordinate_numbers(at) < real(DIM) ? normal[egg][at] : splat(0); });
    });
    stretch(0, eggs);
    for_rows(eggs,
             [&](int egg) { run.trials[egg].fill([&](int at) { return run.box.clip(unclipped(egg, at), at); }); });
  }

  // Returns whether to abandon it. `record` is the best value before these eggs.
  INLINE bool learn(real record, bool is_late) const {
    for_rows(1, [&](int) {
      deviations.fill(
          [&](int at) { return sqrt(mix(shape, SHAPE_ROWS, at, [&](int row) { return shape[row][at]; })); });
    });
    const real *values = run.trial_values, widest = greatest(deviations.numbers, DIM);
    const int* order = sorter.sort(eggs, [&](int egg) { return values[egg]; });
    const real least = values[order[0]];
    const bool is_narrow = widest <= EPSILON || (widest <= NARROWEST && !is_late);
    const bool is_hopeless = least - record > HOPELESS * (values[order[eggs / 2]] - least);
    const bool is_flat = values[order[eggs - 2]] == least;
    weigh(order);
    move();
    for_each(1, [&](int) { *run.state.gaussian_best = smaller(least, *run.state.gaussian_best); });
    return is_narrow || widest > 10 || is_hopeless || is_flat;
  }

  INLINE void weigh(const int* best_first) const {
    for_rows(eggs, [&](int egg) {
      sum_coordinates(scores[egg], [&](int at) {
        return squared((unclipped(egg, at) - run.trials[egg][at]) / run.box.unit(at) /
                       larger(deviations[at], splat(TINY)));
      });
    });
    for_each(eggs, [&](int rank) { scores[best_first[rank]] = rank + PENALTY * eggs * scores[best_first[rank]]; });
    const int* order = sorter.sort(eggs, [&](int egg) { return scores[egg]; });
    for_each(eggs, [&](int rank) {
      const int egg = order[rank];
      const real weight = log(real(eggs + 1) / 2) - log(real(rank + 1));
      better[egg] = larger<real>(weight, 0) * rates.better;
      weights[egg] = rates.shape / 2 * (better[egg] + smaller<real>(weight, 0) * (rates.worse * DIM) / lengths[egg]);
      if (rank == 0) weights[eggs] = rates.line / 2;
    });
  }

  INLINE void move() const {
    const auto share = [&](int egg) { return better[egg]; };
    const auto extend = [&](Row row, real rate) {
      const real pull = sqrt(rate * (2 - rate) * rates.parents);
      row.fill([&](int at) { return (1 - rate) * row[at] + pull * mix(noise, eggs, at, share); });
    };
    for_rows(1, [&](int) {
      extend(path, rates.path);
      extend(trail, rates.trail);
      noise[eggs].copy(trail);
      sum_coordinates(*path_length, [&](int at) { return squared(path[at]); });
      center.fill(
          [&](int at) { return run.box.clip(center[at] + mix(steps, eggs, at, share) * run.box.width(at), at); });
    });
    stretch(eggs, 1);
    const real usual_length = sqrt(real(DIM)) * (1 - real(1) / (4 * DIM) + real(1) / DIM / (21 * DIM));
    const real growth = exp(smaller<real>(rates.path / rates.damping * (sqrt(*path_length) / usual_length - 1), 1));
    for_rows(SHAPE_ROWS, [&](int row) {
      shape[row].fill([&](int at) {
        const lanes change =
            IS_CORRELATED ? mix(steps, eggs + 1, at, [&](int egg) { return noise[egg].numbers[row] * weights[egg]; })
                          : mix(steps, eggs + 1, at, [&](int egg) { return noise[egg][at] * weights[egg]; });
        return (shape[row][at] * (1 - rates.fading / 2) + change) * growth;
      });
    });
  }
};
