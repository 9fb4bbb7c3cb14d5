// What an objective's code reads.
#pragma once
#include "types.h"

struct ObjectiveArguments {
  const real* data; // every number that it reads, so that new ones need no new build
  const int64* integers;
  const real* run_data;  // [rows, run_pitch]: the numbers that runs have for themselves
  const int64* run_rows; // [runs]: each run's row of those, or null where there are none
  int64 run_pitch;
  int64 slots;      // numbers that one point needs, with its coordinates
  uint64 evaluator; // on a CPU, the address of a function like `evaluate_batch`
};
