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
  real* out; // [sets]

  const real* capacities; // [sets, count]
  real* duals;            // [sets, count]
  real* fractions;        // [sets, count, customers]

  Limits limits;
  int64* assignment;  // [sets, customers]
  const int64* moves; // [sets, width]
  int64 width, steps;
};

ENTRY {
  const double deadline = now() + launch.seconds;
  for_jobs(launch.sets, launch.workers, [&](int64 set, int64) {
    const Centers centers = launch.centers.of_set(set);
    if (launch.operation == Operation::transport) {
      const int64 first = set * centers.count;
      real* fractions = launch.fractions + first * centers.customers;
      Transport transport(centers, launch.capacities + first, fractions, launch.duals + first);
      launch.out[set] = transport.solve(deadline);
    } else {
      int64* assignment = launch.assignment + set * centers.customers;
      Tabu tabu(centers, launch.limits.of_set(set, centers), assignment, launch.moves + set * launch.width,
                launch.width);
      launch.out[set] = tabu.search(assignment, launch.steps, deadline);
    }
  });
}
