// The Gaussian move: active CMA-ES in the form of MA-ES. algorithms/q_cuckoo/cma.py is its reference.
#pragma once
#include "algorithms/q-cuckoo/differential.h"

struct Cma : Differential {
  using Differential::Differential;

  Row mean = {};
  Row p_sigma = {};
  Row p_c = {};
  Rows matrix = {};
  real gaussian_best = 0;

  INLINE void prepare() const {
    for_each(offspring, [&](int rank) { raw_weights[rank] = log(real(offspring + 1) / 2) - log(real(rank + 1)); });
  }

  CPU_NOINLINE void restart_gaussian(Row start, real max_sigma) {
    for_rows(matrix_rows(), [&](int row) {
      matrix[row].fill([&](int at) {
        const vreal sigma = box.width(at) > 0 ? clamp(spread[at], splat(MIN_FIRST_SIGMA), splat(max_sigma)) : splat(0);
        return !IS_FULL ? sigma : iota(at) == real(row) ? sigma : splat(0);
      });
      if (row > 0) return;
      mean.copy(start);
      p_sigma.fill([](int) { return splat(0); });
      p_c.copy(p_sigma);
    });
    gaussian_best = INF;
  }

  CPU_NOINLINE void sample() {
    const Noise normal = random.normal(offspring);
    for_rows(offspring + 1, [&](int k) {
      if (k == offspring) return find_deviations();
      const NoiseRow noise = normal[k];
      z[k].fill([&](int at) { return iota(at) < real(box.dim) ? noise[at] : splat(0); });
      const real squared_norm = sum_coordinates([&](int at) { return square(z[k][at]); });
      once_in_row([&] { squared_norms[k] = squared_norm; });
      transform(k);
      trials[k].fill([&](int at) { return box.clip(unclipped(k, at), at); });
    });
  }

  // Returns whether to restart. `record` is the best value before this generation.
  CPU_NOINLINE bool update_gaussian(real record, bool is_late) {
    const auto sorted = sorter.sort(offspring, [&](int k) { return trial_values[k]; });
    const real least = sorted.keys[0];
    const bool lags = least - record > MAX_LAG * (sorted.keys[offspring / 2] - least);
    const bool is_flat = sorted.keys[offspring - 2] == least;
    const auto some_exceed = [&](real limit) {
      return count_if(box.dim, [&](int at) { return deviations.data[at] > limit; });
    };
    const bool is_out_of_range = !some_exceed(is_late ? EPSILON : max(EPSILON, TOL_X)) || some_exceed(TOL_X_UP);
    update_mean_and_paths(penalize(sorted.order));
    update_matrix();
    gaussian_best = min(least, gaussian_best);
    return is_out_of_range || lags || is_flat;
  }

private:
  static constexpr bool IS_FULL = MAX_DIM <= MAX_FULL_MATRIX_DIM;
  static constexpr int WARP_ROWS = IS_CUDA ? WARP_SIZE / ROW_THREADS : 1;
  const Rows z = Rows::take(workspace, offspring + 1); // the last rows are p_c and p_c M
  const Rows y = Rows::take(workspace, offspring + 1);
  const Row deviations = Row::take(workspace);
  const Row per_deviation = Row::take(workspace);                  // its inverse, in the box's own units
  real* const squared_norms = workspace.take<real>(offspring + 1); // of z, and last of p_σ
  real* const raw_weights = workspace.take<real>(offspring);       // by rank
  real* const weights = workspace.take<real>(offspring + 1);       // of the rows of z, in the update of M

  real* const sigma_factor = workspace.take<real>(1);

  INLINE int matrix_rows() const { return IS_FULL ? box.dim : 1; }
  INLINE vreal unclipped(int k, int at) const { return mean[at] + multiply(y[k][at], box.width(at)); }
  static INLINE vreal unchanged(int, vreal sum) { return sum; }

  // Within `for_rows`, once the row's threads have written z[k].
  INLINE void transform(int k) const {
    const Row own = z[k];
    const auto term = [&](int row, int at) { return matrix[row][at] * (IS_FULL ? splat(own.data[row]) : own[at]); };
    y[k].fill_with_sum(matrix_rows(), term, unchanged);
  }

  INLINE void find_deviations() const {
    const auto squared_entry = [&](int row, int at) { return square(matrix[row][at]); };
    deviations.fill_with_sum(matrix_rows(), squared_entry, [](int, vreal sum) { return sqrt(sum); });
    per_deviation.fill([&](int at) { return 1 / max(deviations[at], splat(SMALLEST_NORMAL)); });
  }

  // The order of the offspring, once those outside the box have lost some ranks.
  INLINE const int* penalize(const int* order) const {
    for_rows(offspring, [&](int rank) {
      const int k = order[rank];
      const real outside = sum_coordinates(
          [&](int at) { return square((unclipped(k, at) - trials[k][at]) * box.per_width[at] * per_deviation[at]); });
      once_in_row([&] { weights[k] = rank + BOUND_PENALTY * offspring * outside; });
    });
    const bool is_inside = !count_if(offspring, [&](int rank) { return weights[order[rank]] != rank; });
    return is_inside ? order : sorter.argsort(weights, offspring);
  }

  INLINE void update_mean_and_paths(const int* order) const {
    const auto recombine = [&](Row result, Rows rows, auto finish) {
      const auto term = [&](int rank, int at) { return rows[order[rank]][at] * raw_weights[rank]; };
      result.fill_with_sum(offspring / 2, term,
                           [&](int at, vreal sum) { return finish(at, sum * params.positive_scale); });
    };
    const Row z_mean = z[offspring];
    for_rows(2 * WARP_ROWS, [&](int row) { // in different warps, which work at the same time
      if (row == WARP_ROWS)
        recombine(mean, y, [&](int at, vreal step) { return box.clip(mean[at] + step * box.width(at), at); });
      if (row > 0) return;
      recombine(z_mean, z, unchanged);
      p_sigma.fill([&](int at) { return (1 - params.c_sigma) * p_sigma[at] + params.p_sigma_gain * z_mean[at]; });
      p_c.fill([&](int at) { return (1 - params.c_c) * p_c[at] + params.p_c_gain * z_mean[at]; });
      z[offspring].copy(p_c);
      const real squared_norm = sum_coordinates([&](int at) { return square(p_sigma[at]); });
      once_in_row([&] { squared_norms[offspring] = squared_norm; });
      transform(offspring);
    });
    for_each(offspring, [&](int rank) {
      const int k = order[rank];
      const real scale =
          raw_weights[rank] > 0 ? params.positive_scale : params.negative_scale * box.dim / squared_norms[k];
      weights[k] = params.c_mu / 2 * raw_weights[rank] * scale; // Eq. 46
      if (rank > 0) return;
      weights[offspring] = params.c_1 / 2;
      const real exponent = params.sigma_gain * (sqrt(squared_norms[offspring]) - params.chi_n);
      *sigma_factor = exp(min<real>(exponent, 1)); // Eq. 44
    });
  }

  INLINE void update_matrix() const {
    const real growth = *sigma_factor;
    const real kept = 1 - params.decay / 2;
    for_rows(matrix_rows(), [&](int row) {
      const Row own = matrix[row];
      const auto term = [&](int k, int at) {
        return y[k][at] * (IS_FULL ? splat(z[k].data[row] * weights[k]) : z[k][at] * weights[k]);
      };
      own.fill_with_sum(offspring + 1, term, [&](int at, vreal change) { return (own[at] * kept + change) * growth; });
    });
  }
};
