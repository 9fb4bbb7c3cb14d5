// The entry for the lower bound. proof/fused.py packs its arguments.

enum class Task : whole { earnings, cells, climb };

struct Launch {
  Task task;
  whole workers;
  whole* visited; // [1]: the work that was done
  Market market;
  Horizon horizon;
  whole count;
  const whole* sites; // [count, size]
  real* found;        // [count, size]: the earnings, or in a climb the openness
  whole size;
  Round round;
};

ENTRY(Launch) {
  const Market& market = launch.market;
  std::vector<Worker> workers(launch.workers);
  if (launch.task == Task::climb)
    Climber(market, launch.horizon, launch.round, launch.sites, launch.count, launch.found, workers).climb();
  else
    for_jobs(launch.count, launch.workers, [&](whole job, whole number) {
      Worker& worker = workers[number];
      const whole* sites = launch.sites + job * launch.size;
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
