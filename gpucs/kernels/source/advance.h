// The entry that advances runs by many generations: the twin of `Block.advance`.

struct Advance {
  whole runs, workers;
  const State* states;    // [runs]
  const Options* options; // [runs]
  const word* keys;       // [runs]
  whole* populations;     // [runs]: the nests that are left
  whole first_population, budget;
  whole until;   // a run stops at this generation,
  double target; // or once it has a value this good
  real* history; // [runs, columns]: the best value after every `interval`-th generation
  whole* marks;  // [columns]: the evaluations spent by then
  whole first_column, columns, interval;
  word workspace;         // for each worker; if it is 0, the launch only writes the size that one needs
  whole* workspace_bytes; // [1]
  Box box;
  Tables tables;
  Objective objective;
};

INLINE void advance_run(const Advance& launch, whole number, Algorithm& run) {
  whole generation = *run.state.generation;
  while (generation < launch.until && !(run.best_value <= launch.target)) {
    const int population = run.population_at(launch.first_population, double(run.spent) / double(launch.budget));
    if (run.spent + run.evaluations(population) > launch.budget) break;
    if (population < run.count) run.shrink(population);
    run.progress = real(run.spent) / real(launch.budget);
    run.random = Random::at(generation, launch.keys[number], launch.tables);
    run.step();
    if (generation % launch.interval == 0)
      for_each(1, [&](int) {
        const whole column = generation / launch.interval - launch.first_column;
        launch.history[number * launch.columns + column] = run.best_value;
        if (number == 0) launch.marks[column] = run.spent;
      });
    generation++;
  }
  for_each(1, [&](int) {
    *run.state.generation = generation;
    *run.state.spent = run.spent;
    *run.state.best_value = run.best_value;
    launch.populations[number] = run.count;
  });
}

ENTRY(Advance) {
  for_jobs(launch.runs, launch.workers, [&](whole number, whole worker) {
    Workspace workspace{launch.workspace + worker * *launch.workspace_bytes, 0};
    const Run start(launch.states[number], launch.options[number], launch.objective, launch.box,
                    launch.populations[number], workspace);
    Algorithm run(start, workspace);
    if (launch.workspace)
      advance_run(launch, number, run);
    else
      for_each(1, [&](int) { *launch.workspace_bytes = workspace.used; });
  });
}
