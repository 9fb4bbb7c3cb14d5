// The entry that only evaluates points, for the steps that run in torch.

struct Evaluation {
  whole jobs, workers;
  whole count, points_per_job;
  const real* points; // [count, STRIDE]
  real* values;       // [count]
  real* scratch;      // for each worker
  Objective objective;
};

ENTRY(Evaluation) {
  for_jobs(launch.jobs, launch.workers, [&](whole job, whole worker) {
    const whole first = job * launch.points_per_job, left = launch.count - first;
    const int count = left < launch.points_per_job ? left : launch.points_per_job;
    real* scratch = launch.scratch + worker * launch.objective.scratch_size();
    evaluate_rows(launch.objective, launch.points + first * STRIDE, launch.values + first, count, scratch);
  });
}
