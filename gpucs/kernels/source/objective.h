// An objective, as its callers see it.
//
// On a CPU it is built apart, so that one build of an algorithm serves every objective.
// CUDA builds it into each kernel.
#pragma once
#include "batch.h"
#include "objective_arguments.h"
#include "workspace.h"

INLINE const real* data_of(const ObjectiveArguments& given, int64 run) {
  return given.run_rows ? given.run_data + given.run_rows[run] * given.run_pitch : nullptr;
}

#if IS_CUDA
#include "evaluate_batch.h"

class Objective {
  static constexpr bool COPIES_DATA = ALWAYS_SHARED && DATA_SIZE * sizeof(real) <= MAX_SHARED_DATA;
  const ObjectiveArguments& given;
  real *scratch, *data;
  const real* run_data = nullptr;

public:
  INLINE Objective(const ObjectiveArguments& given, Workspace& workspace)
      : given(given), scratch(workspace.take<real>(point_groups() * SCRATCH_PITCH)),
        data(workspace.take<real>(COPIES_DATA * DATA_SIZE)) {}

  INLINE void prepare(int64 run) {
    run_data = data_of(given, run);
    if (COPIES_DATA) for_each(DATA_SIZE, [&](int index) { data[index] = given.data[index]; });
  }

  INLINE void evaluate(const real* points, int pitch, real* values, int count, Taps taps = {}) const {
    if (IS_SHORT || taps.ways)
      evaluate_batch(
          {points, values, count, pitch, COPIES_DATA ? data : given.data, run_data, given.integers, scratch, taps});
    else
      call(points, pitch, values, count, COPIES_DATA ? data : given.data, run_data, given.integers, scratch);
  }

  // Ends an evaluation. Each thread looks at the values that it wrote.
  template <class Predicate> INLINE bool any_point(int count, Predicate holds) const {
    bool found = false;
    for (int point = point_group(); point < count && thread_in_point() == 0; point += point_groups())
      found |= holds(point);
    return __syncthreads_or(found);
  }

private:
  // A long objective is built once, and not for each place that evaluates it.
  static NOINLINE void call(const real* points, int pitch, real* values, int count, const real* data,
                            const real* run_data, const int64* integers, real* scratch) {
    if (ALWAYS_SHARED) {
      __builtin_assume(__isShared(points));
      __builtin_assume(__isShared(values));
      __builtin_assume(__isShared(scratch));
    }
    if (COPIES_DATA) __builtin_assume(__isShared(data));
    evaluate_batch({points, values, count, pitch, data, run_data, integers, scratch, {}});
  }
};
#else
class Objective {
  const ObjectiveArguments& given;
  real* scratch;
  const real* run_data = nullptr;

public:
  INLINE Objective(const ObjectiveArguments& given, Workspace& workspace)
      : given(given), scratch(workspace.take<real>(given.slots * WIDTH)) {}

  // Call it before the first evaluation.
  INLINE void prepare(int64 run) { run_data = data_of(given, run); }

  INLINE void evaluate(const real* points, int pitch, real* values, int count, Taps taps = {}) const {
    const auto evaluator = reinterpret_cast<void (*)(const Batch&)>(given.evaluator);
    evaluator({points, values, count, pitch, given.data, run_data, given.integers, scratch, taps});
  }

  // Call it after each evaluation: whether `holds(point)` for some point.
  template <class Predicate> INLINE bool any_point(int count, Predicate holds) const { return count_if(count, holds); }
};
#endif
