// The entry for assigning customers to sets of centers. A job is one set. search/assignment.py sets its arguments.
#pragma once
#include "location/assignment/tabu.h"
#include "location/assignment/transport.h"

enum class Operation : int64 { transport, tabu };

struct Launch {
  Operation operation;
  int64 sets, workers;
  double seconds;
  Centers centers;
  real *duals, *out;  // [sets, count], which are the tabu search's penalty weights, and [sets]
  real* fractions;    // [sets, count, customers]
  int64* assignment;  // [sets, customers]
  const int64* moves; // [sets, width]
  int64 width, steps;
};

ENTRY {
  const double deadline = now() + launch.seconds;
  for_jobs(launch.sets, launch.workers, [&](int64 set, int64) {
    const Centers centers = launch.centers.of_set(set);
    real* duals = launch.duals + set * centers.count;
    if (launch.operation == Operation::transport) {
      Transport transport(centers, launch.fractions + set * centers.count * centers.customers, duals);
      launch.out[set] = transport.solve(deadline);
    } else {
      int64* assignment = launch.assignment + set * centers.customers;
      Tabu tabu(centers, assignment, launch.moves + set * launch.width, launch.width, duals);
      launch.out[set] = tabu.search(assignment, launch.steps, deadline);
    }
  });
}
