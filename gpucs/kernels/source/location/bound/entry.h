// The entry for the lower bound. proof/fused.py sets its arguments.
#pragma once
#include "location/bound/cells.h"
#include "location/bound/climb.h"

enum class Task : int64 { earnings, cells, climb };

struct Launch {
  Task task;
  int64 workers;
  int64* visited; // [1]: the work that was done
  Market market;
  Horizon horizon;
  int64 count;
  const int64* sites; // [count, size]
  real* found;        // [count, size]: the earnings, or in a climb the openness
  int64 size;
  Round round;
};

ENTRY {
  const Market& market = launch.market;
  std::vector<Worker> workers(launch.workers);
  if (launch.task == Task::climb)
    Climber(market, launch.horizon, launch.round, launch.sites, launch.count, launch.found, workers).climb();
  else
    for_jobs(launch.count, launch.workers, [&](int64 job, int64 number) {
      Worker& worker = workers[number];
      const int64* sites = launch.sites + job * launch.size;
      real* found = launch.found + job * launch.size;
      if (launch.task == Task::cells) {
        worker.visited += limit_earnings(market, launch.horizon, sites, launch.size, found);
      } else {
        worker.list(market, launch.horizon, *sites);
        *found = worker.earn(market, *sites, worker.listing, launch.horizon.limits).earnings;
      }
    });
  for (const Worker& worker : workers) *launch.visited += worker.visited;
}
