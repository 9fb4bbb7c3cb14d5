// The entry for assigning customers to sets of centers. A job is one set. search/assignment.py sets its arguments.
#pragma once
#include "location/assignment/tabu.h"
#include "location/assignment/transport.h"

enum class Task : int64 { transport, tabu };

struct Launch {
  Task task;
  int64 sets, workers;
  double seconds;
  Centers centers;
  real *prices, *found; // [sets, count], which are the tabu search's fines, and [sets]
  real* shares;         // [sets, count, customers]
  int64* homes;         // [sets, customers]
  const int64* options; // [sets, width]
  int64 width, steps;
};

ENTRY {
  const double deadline = now() + launch.seconds;
  for_jobs(launch.sets, launch.workers, [&](int64 set, int64) {
    const Centers centers = launch.centers.of_set(set);
    real* prices = launch.prices + set * centers.count;
    if (launch.task == Task::transport) {
      Transport transport(centers, launch.shares + set * centers.count * centers.customers, prices);
      launch.found[set] = transport.solve(deadline);
    } else {
      int64* homes = launch.homes + set * centers.customers;
      Tabu tabu(centers, homes, launch.options + set * launch.width, launch.width, prices);
      launch.found[set] = tabu.search(homes, launch.steps, deadline);
    }
  });
}
