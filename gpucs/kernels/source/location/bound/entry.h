// The entry for the lower bound. proof/fused.py sets its arguments.
#pragma once
#include "location/bound/ascent.h"
#include "location/bound/cells.h"

enum class Operation : int64 { values, cells, ascend };

struct Launch {
  Operation operation;
  int64 workers;
  int64* visited; // [1]: the work that was done
  Instance data;
  Radii radii;
  int64 count;
  const int64* sites; // [count, size]
  real* out;          // [count, size]: the subproblems' values, or y in an ascent
  int64 size;
  Round round;
};

ENTRY {
  const Instance& data = launch.data;
  std::vector<Worker> workers(launch.workers);
  if (launch.operation == Operation::ascend)
    DualAscent(data, launch.radii, launch.round, launch.sites, launch.count, launch.out, workers).ascend();
  else
    for_jobs(launch.count, launch.workers, [&](int64 job, int64 number) {
      Worker& worker = workers[number];
      const int64* sites = launch.sites + job * launch.size;
      real* out = launch.out + job * launch.size;
      if (launch.operation == Operation::cells) {
        worker.visited += bound_values(data, launch.radii, sites, launch.size, out);
      } else {
        worker.list(data, launch.radii, *sites);
        *out = worker.solve(data, *sites, worker.column, launch.radii.limits).value;
      }
    });
  for (const Worker& worker : workers) *launch.visited += worker.visited;
}
