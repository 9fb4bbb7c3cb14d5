// The entry that advances runs by many generations: the counterpart of `Block.advance`. A job is one run.
#pragma once
#include "generated/algorithm.h" // includes the algorithm, and defines `StoredState` and `for_entries`
#include "state.h"
#include "tables.h"

struct History {
  const int64* marks; // [columns]: counts of evaluations, ascending
  real* values;       // [runs, columns]: the best value after the last generation that ends at or before each mark
  int64* evals;       // [columns]: the evaluations spent by then
  int64 columns;
};

struct Launch {
  Grid grid;
  RunArguments run;
  StoredState state;
  real *low, *high;   // [dim]
  const real* params; // [runs] structs `Params`
  const uint64* keys; // [runs]
  int64* populations; // [runs]: the nests that are left
  Tables tables;
  int64 budget;
  int64 until;   // a run stops at this generation,
  double target; // or once it has a value this good
  History history;
};

INLINE void advance_run(const Launch& launch, int64 number, Algorithm& run) {
  const History& history = launch.history;
  const uint64 key = launch.keys[number];
  int column = 0;
  for (; run.generation < launch.until && !(run.best_value <= launch.target); run.generation++) {
    if (!take_generation(run, launch, key)) break;
    while (column + 1 < history.columns && history.marks[column] < run.spent) column++;
    for_each(1, [&](int) {
      history.values[number * history.columns + column] = run.best_value;
      if (number == 0) history.evals[column] = run.spent;
    });
  }
}

ENTRY {
  for_jobs(launch.grid.jobs, launch.grid.workers, [&](int64 number, int64 worker) {
    Algorithm run(launch.run, Workspace(launch.grid, worker));
    for_entries(run, launch.state, number,
                [&](auto& entry, auto stored) { allocate_entry(entry, stored, run.workspace); });
    if (run.workspace.is_only_measured(launch.grid)) return;
    for_entries(run, launch.state, number, [](auto& entry, auto stored) { load_entry(entry, stored); });
    run.count = launch.populations[number];
    run.load_inputs(launch, number);
    run.prepare();
    advance_run(launch, number, run);
    barrier();
    for_entries(run, launch.state, number, [](auto& entry, auto stored) { store_entry(entry, stored); });
    for_each(1, [&](int) { launch.populations[number] = run.count; });
  });
}
