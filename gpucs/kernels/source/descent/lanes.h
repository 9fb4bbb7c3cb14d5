// A descent has a lane to itself: of a SIMD vector on a CPU, and of a warp on CUDA.
#pragma once
#include "generated/constants.h" // D, FRAME_SIZE, HAS_MATRIX and IS_SMALL, beside those of the reference
#include "numbers.h"

// Small matrices stay in registers, and large ones build quickly. Given a count, CUDA leaves triangular loops rolled.
#if !IS_SMALL
#define UNROLL_IF_SMALL UNROLL(1)
#elif IS_CUDA
#define UNROLL_IF_SMALL UNROLL()
#else
#define UNROLL_IF_SMALL UNROLL(8)
#endif
#define FOR_RANGE(index, first, end) UNROLL_IF_SMALL for (int index = first; index < end; index++)

constexpr int TRIANGLE = D * (D + 1) / 2;
constexpr int entry_at(int row, int column) { return max(row, column) * (max(row, column) + 1) / 2 + min(row, column); }

INLINE real& in_lane(vreal& numbers, int which) { return reinterpret_cast<real*>(&numbers)[which]; }
INLINE vmask is_finite(vreal numbers) { return as_mask(fabs(numbers) < INF); }

// As in engine/batch/coordinates.py. Only the model reads the `others`.
struct Frame {
  vreal point[D], lowest[D], highest[D], first[D], span[D];
  vreal others[FRAME_SIZE - 5 * D];
};

struct Quadratic {
  vreal value;
  vreal gradient[D];
  vreal matrix[TRIANGLE];

  INLINE vreal diagonal(int j) const { return matrix[entry_at(j, j)]; }

  INLINE vmask is_usable() const {
    vreal size = value;
    FOR_RANGE(j, 0, D) size += fabs(gradient[j]) + fabs(diagonal(j));
    return is_finite(size);
  }

  INLINE void leave_out_fixed(const vreal* span) {
    FOR_RANGE(row, 0, D) {
      gradient[row] = where(as_mask(span[row] > 0), gradient[row], splat(0));
      FOR_RANGE(column, 0, row + 1) {
        const int at = entry_at(row, column);
        matrix[at] = where(as_mask((span[row] > 0) & (span[column] > 0)), matrix[at], splat(0));
      }
    }
  }

  INLINE void replace_where(vmask holds, const Quadratic& other) {
    value = where(holds, other.value, value);
    FOR_RANGE(row, 0, D) {
      gradient[row] = where(holds, other.gradient[row], gradient[row]);
      FOR_RANGE(column, 0, row + 1) {
        const int at = entry_at(row, column);
        matrix[at] = where(holds, other.matrix[at], matrix[at]);
      }
    }
  }
};
