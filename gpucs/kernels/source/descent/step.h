// The steps of engine/batch/descent.py, which defines them.
#pragma once
#include "descent/lanes.h"

constexpr real NO_EFFECT = SMALLEST_NORMAL / EPSILON; // a smaller curvature may have no finite inverse

// L P Lᵀ of the damped matrix, without the coordinates that are held or have no effect.
struct Factors {
  vreal lower[TRIANGLE];
  vreal inverse_pivots[D]; // 0 for a coordinate that is held, and NaN where the matrix is not positive definite

  INLINE Factors(const vreal* matrix, vreal damping, const vmask* is_held) {
    FOR_RANGE(row, 0, D) {
      vreal scaled[D];
      const vreal size = fabs(matrix[entry_at(row, row)]);
      vreal pivot = matrix[entry_at(row, row)] + damping * size;
      FOR_RANGE(column, 0, row) {
        scaled[column] = matrix[entry_at(row, column)];
        FOR_RANGE(k, 0, column) scaled[column] -= scaled[k] * lower[entry_at(column, k)];
        lower[entry_at(row, column)] = scaled[column] * inverse_pivots[column];
        pivot -= scaled[column] * lower[entry_at(row, column)];
      }
      const vreal inverse = where(as_mask(pivot > 0), 1 / pivot, splat(INF - INF));
      inverse_pivots[row] = where(is_held[row] | as_mask(size < NO_EFFECT), splat(0), inverse);
    }
  }

  INLINE void solve_in_place(vreal* x) const {
    FOR_RANGE(row, 0, D) FOR_RANGE(k, 0, row) x[row] -= lower[entry_at(row, k)] * x[k];
    FOR_RANGE(from_end, 0, D) {
      const int row = D - 1 - from_end;
      x[row] *= inverse_pivots[row];
      FOR_RANGE(k, row + 1, D) x[row] -= lower[entry_at(k, row)] * x[k];
    }
  }
};

INLINE void multiply_into(vreal* product, const vreal* matrix, const vreal* x) {
  FOR_RANGE(row, 0, D) {
    product[row] = splat(0);
    FOR_RANGE(column, 0, D) product[row] += matrix[entry_at(row, column)] * x[column];
  }
}

INLINE vreal dot(const vreal* x, const vreal* y) {
  vreal sum = splat(0);
  FOR_RANGE(j, 0, D) sum += x[j] * y[j];
  return sum;
}

// Sets the frame's point to the next trial from `t`. Returns the gain that the step promises, before it is clipped.
INLINE vreal propose(Frame& frame, const vreal* t, const Quadratic& here, vreal damping) {
  vmask is_held[D];
  vreal move[D];
  FOR_RANGE(j, 0, D) {
    const vreal slope = here.gradient[j];
    is_held[j] = as_mask(((t[j] <= frame.lowest[j]) & (slope >= 0)) | ((t[j] >= frame.highest[j]) & (slope <= 0)));
    move[j] = -slope;
  }
  Factors(here.matrix, damping, is_held).solve_in_place(move);
  const vreal gain = -dot(here.gradient, move) / 2;
  FOR_RANGE(j, 0, D) {
    const vreal wanted = t[j] + where(is_finite(gain), move[j], splat(0));
    frame.point[j] = min(max(wanted, frame.lowest[j]), frame.highest[j]);
  }
  return gain;
}

// The matrix `there`: the first of a descent that `is_new`, or else the one `here`, updated for the `move` between
// them. By the latter, the gradient was `expected` to change by so much.
INLINE void update_by_bfgs(Quadratic& there, const Quadratic& here, const vreal* move, const vreal* expected,
                           const vreal* span, vmask is_new) {
  vreal change[D];
  FOR_RANGE(j, 0, D) change[j] = there.gradient[j] - here.gradient[j];
  const vreal curvature = dot(move, change);
  const vreal assumed = dot(move, expected);
  const vreal shrink = min(max(curvature / assumed, splat(LEAST_SHRINK)), splat(1));
  const vmask is_convex = as_mask((curvature > 0) & (assumed > 0));
  vreal steepest = splat(0);
  FOR_RANGE(j, 0, D) steepest = max(steepest, fabs(there.gradient[j]) * span[j]);
  FOR_RANGE(row, 0, D) FOR_RANGE(column, 0, row + 1) {
    const vreal before = here.matrix[entry_at(row, column)];
    const vreal kept = before - expected[row] * (expected[column] / assumed);
    const vreal after = where(is_convex, shrink * kept + change[row] * (change[column] / curvature), shrink * before);
    const vmask is_diagonal = as_mask((span[row] > 0) & (splat(row) == splat(column)));
    const vreal first = where(is_diagonal, steepest / (FIRST_MOVE * square(span[row])), splat(0));
    there.matrix[entry_at(row, column)] = where(is_new, first, after);
  }
}
