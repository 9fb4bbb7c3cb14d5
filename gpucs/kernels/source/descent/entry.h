// Many descents within bounds. A lane that has ended one takes the next, so that none waits for another.
#pragma once
#include "descent/model_call.h"
#include "descent/step.h"
#include "objective_arguments.h"
#include "splitmix.h"
#include "workspace.h"

#if IS_CUDA
#include "descent/model.h"
#endif

// These two are explained in engine/batch/descent.py.
struct Starts {
  const int64* rows;
  int64 problems, per_problem, first;
  const real *points, *incumbents, *tolerances;
  double relative, damping;
  int64 max_steps, wants_inverses;
};

struct Ends {
  real *points, *values, *first_values, *gains, *stiffness;
  int64* evaluations;
  real *curvatures, *inverses;
};

struct Launch {
  Grid grid;
  int64 first_descent, end_descent, descents_per_job; // they are numbered problem by problem
  ObjectiveArguments objective;
  const real* frames; // [rows, frame_pitch]
  int64 frame_pitch;  // 0 where all problems share one
  int64 has_fixed;    // whether any coordinate of any problem is
  const uint64* keys; // [rows]
  Starts starts;
  Ends ends;
};

constexpr real UNDAMPED = LEAST_DAMPING * EPSILON;

class Descents {
  const Launch& launch;
  const Starts& starts = launch.starts;
  vreal *scratch, *own_data;
  const vreal* run_data = nullptr;
  int64 next, end;
  int64 place[WIDTH], row[WIDTH]; // among the ends, and among the problems
  Frame frame = {};               // whose point is the trial
  Quadratic here = {};
  vreal t[D] = {};
  vreal passes = {}; // 0 in a lane whose descent is new, and -1 in one that has none
  vreal first_value = {}, incumbent = {}, tolerance = {}, damping = {}, growth = {}, undamped_gain = {};
  vmask may_undamp = {};

public:
  INLINE Descents(const Launch& launch, Workspace& workspace) : launch(launch) {
    const int64 pitch = launch.objective.slots | 1; // an odd one puts the threads of a warp in different banks
    scratch = workspace.take<vreal>(block_threads() * pitch) + thread_in_block() * pitch;
    own_data = workspace.take<vreal>(IS_CUDA ? 0 : launch.objective.run_pitch);
  }

  INLINE void run(int64 job) {
    const int64 first = launch.first_descent + job * launch.descents_per_job;
    next = first + thread_in_block();
    end = min(first + launch.descents_per_job, launch.end_descent);
    if (next >= end) return;
    for (int which = 0; which < WIDTH; which++) {
      row[which] = -1;
      take_next(which);
    }
    while (any(as_mask(passes >= 0))) {
      judge_trial();
      const vmask has_ended = as_mask(passes > 0) & invert(propose_trial());
      if (starts.wants_inverses && any(has_ended)) write_inverses(has_ended);
      UNROLL(1)
      for (int which = 0; which < WIDTH; which++)
        if (lane(has_ended, which)) {
          write_end(which);
          take_next(which);
        }
    }
  }

private:
  // With none left, a lane idles on the last one, since a model's loops may never end on other numbers.
  INLINE void take_next(int which) {
    in_lane(passes, which) = next < end ? 0 : -1;
    const int64 problem = min(next, end - 1) / starts.per_problem;
    const int64 start = min(next, end - 1) - problem * starts.per_problem;
    next += block_threads();
    place[which] = start * starts.problems + problem;
    load_problem(which, starts.rows[problem]);
    in_lane(incumbent, which) = starts.incumbents[problem];
    in_lane(tolerance, which) = starts.tolerances[problem];
    FOR_RANGE(j, 0, D) {
      const uint64 bits = mix(launch.keys[row[which]] + (starts.first + start) * D + j);
      const real uniform = int(bits >> (64 - UNIFORM_BITS)) * (real(1) / (1 << UNIFORM_BITS));
      const real drawn = in_lane(frame.first[j], which) + in_lane(frame.span[j], which) * uniform;
      in_lane(frame.point[j], which) = starts.points ? starts.points[place[which] * D + j] : drawn;
    }
  }

  INLINE void load_problem(int which, int64 wanted) {
    if (row[which] == wanted) return;
    if (row[which] < 0 || launch.frame_pitch) {
      vreal* const numbers = reinterpret_cast<vreal*>(&frame);
      UNROLL(IS_CUDA ? FRAME_SIZE : 1)
      for (int index = D; index < FRAME_SIZE; index++)
        in_lane(numbers[index], which) = launch.frames[wanted * launch.frame_pitch + index];
    }
    row[which] = wanted;
    const int64 count = launch.objective.run_pitch;
    const real* const data = launch.objective.run_data + wanted * count;
    for (int64 index = 0; index < count && !IS_CUDA; index++) in_lane(own_data[index], which) = data[index];
    run_data = IS_CUDA ? reinterpret_cast<const vreal*>(data) : own_data;
  }

  INLINE void evaluate(Quadratic& there) const {
    const ObjectiveArguments& given = launch.objective;
    const ModelCall call = {reinterpret_cast<const vreal*>(&frame), run_data, given.data, given.integers, scratch,
                            reinterpret_cast<vreal*>(&there)};
#if IS_CUDA
    evaluate_model(call);
#else
    reinterpret_cast<void (*)(const ModelCall&)>(given.evaluator)(call);
#endif
  }

  INLINE void judge_trial() {
    Quadratic there;
    evaluate(there);
    if (launch.has_fixed) there.leave_out_fixed(frame.span);
    const vmask is_new = as_mask(passes == 0);
    vreal move[D], bend[D];
    FOR_RANGE(j, 0, D) move[j] = frame.point[j] - t[j];
    multiply_into(bend, here.matrix, move);
    if (!HAS_MATRIX) update_by_bfgs(there, here, move, bend, frame.span, is_new);
    const vreal promised = -dot(here.gradient, move) - dot(move, bend) / 2;
    const vreal gain = here.value - there.value;
    const vmask is_better = as_mask(gain >= 0) & (there.is_usable() | as_mask(there.value == -INF));
    const vreal excess = 2 * where(as_mask(promised > 0), gain / promised, splat(0)) - 1;
    const vreal factor = where(is_better, max(1 - excess * excess * excess, splat(MOST_RELIEF)), growth);
    damping = where(is_new, splat(starts.damping), max(damping * factor, splat(UNDAMPED)));
    growth = where(is_new | is_better, splat(FIRST_GROWTH), 2 * growth);
    may_undamp |= is_new | (is_better & as_mask(gain > negligible_gain()));
    undamped_gain = where(is_new, splat(INF), undamped_gain);
    first_value = where(is_new, there.value, first_value);
    passes += as_number(as_mask(passes >= 0));
    here.replace_where(is_new | is_better, there);
    FOR_RANGE(j, 0, D) t[j] = where(is_new | is_better, frame.point[j], t[j]);
  }

  INLINE vreal stiffness() const {
    vreal sum = splat(0);
    FOR_RANGE(j, 0, D) sum += here.diagonal(j) * square(t[j]);
    return fabs(sum);
  }

  INLINE vreal negligible_gain() const {
    const vreal rounding = ROUNDING * EPSILON * (fabs(here.value) + ROUNDING * EPSILON * stiffness());
    const vreal asked = tolerance + real(starts.relative) * min(fabs(here.value), first_value - here.value);
    return asked + rounding + HOPELESS * max(here.value - incumbent, splat(0));
  }

  // Returns where the descent goes on.
  INLINE vmask propose_trial() {
    const vreal negligible = negligible_gain();
    while (true) {
      const vreal gain = propose(frame, t, here, damping);
      const vmask is_over = as_mask(gain <= negligible);
      const vmask undamps = is_over & may_undamp;
      undamped_gain = where(as_mask(damping == UNDAMPED), gain, undamped_gain);
      if (!any(undamps)) return invert(is_over) & here.is_usable() & as_mask(passes <= real(starts.max_steps));
      damping = where(undamps, splat(UNDAMPED), damping);
      may_undamp &= invert(undamps);
    }
  }

  INLINE void write_end(int which) {
    const Ends& ends = launch.ends;
    const int64 at = place[which];
    ends.values[at] = lane(here.value, which);
    ends.first_values[at] = lane(first_value, which);
    ends.gains[at] = lane(undamped_gain, which);
    ends.stiffness[at] = lane(stiffness(), which);
    ends.evaluations[at] = int64(lane(passes, which)) * (1 + D); // each partial derivative counts
    FOR_RANGE(j, 0, D) ends.points[at * D + j] = lane(t[j], which);
  }

  INLINE void write_inverses(vmask has_ended) {
    const vmask is_held[D] = {};
    const Factors factors(here.matrix, splat(UNDAMPED), is_held);
    FOR_RANGE(j, 0, D) {
      vreal column[D];
      FOR_RANGE(k, 0, D) column[k] = splat(j == k ? 1 : 0);
      factors.solve_in_place(column);
      UNROLL(1)
      for (int which = 0; which < WIDTH; which++)
        if (lane(has_ended, which)) {
          launch.ends.curvatures[place[which] * D + j] = lane(here.diagonal(j), which);
          FOR_RANGE(k, 0, D) launch.ends.inverses[(place[which] * D + j) * D + k] = lane(column[k], which);
        }
    }
  }
};

ENTRY {
  for_jobs(launch.grid.jobs, launch.grid.workers, [&](int64 job, int64 worker) {
    Workspace workspace(launch.grid, worker);
    Descents descents(launch, workspace);
    if (!workspace.is_only_measured(launch.grid)) descents.run(job);
  });
}
