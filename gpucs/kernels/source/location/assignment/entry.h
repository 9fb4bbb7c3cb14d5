// The entry for assigning customers to sets of centers. A job is one set. search/assignment.py packs its arguments.

enum class Task : whole { transport, tabu };

struct Launch {
  Task task;
  whole sets, workers;
  double seconds;
  Centers centers;
  real *prices, *found; // [sets, count], which are the tabu search's fines, and [sets]
  real* shares;         // [sets, count, customers]
  whole* homes;         // [sets, customers]
  const whole* options; // [sets, width]
  whole width, steps;
};

ENTRY(Launch) {
  const double deadline = now() + launch.seconds;
  for_jobs(launch.sets, launch.workers, [&](whole set, whole) {
    const Centers centers = launch.centers.of_set(set);
    real* prices = launch.prices + set * centers.count;
    if (launch.task == Task::transport) {
      Transport transport(centers, launch.shares + set * centers.count * centers.customers, prices);
      launch.found[set] = transport.solve(deadline);
    } else {
      whole* homes = launch.homes + set * centers.customers;
      Tabu tabu(centers, homes, launch.options + set * launch.width, launch.width, prices);
      launch.found[set] = tabu.search(homes, launch.steps, deadline);
    }
  });
}
