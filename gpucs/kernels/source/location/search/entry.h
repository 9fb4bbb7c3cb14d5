// The entry for the search on sets of sites. A job is one nest, so that a single run fills all workers.
// search/fused.py sets its arguments.
#pragma once
#include "location/search/generation.h"

enum class Operation : int64 { cost, swap, fly, cross, mutate, abandon, account };

// The entries of the engine's state that have one item for each run.
struct Counters {
  int64 *generation, *spent, *wins_linear, *wins_nonlinear, *wins_adaptive;
  Population best;
};

struct Launch {
  Operation operation;
  Grid grid;
  int64 first_job; // a long task takes several launches
  Lists lists;
  Population population, next;
  const real* noise; // [jobs, sites]: for a pass of swap search by itself
  Population offspring;
  int64 count, budget; // of one run
  const uint64* keys;
  Options options;
  Tables tables;
  Visited visited;
  Counters before, after;
};

INLINE Visited visited_by(const Launch& launch, int64 run) {
  const int64 first = run * launch.count;
  return {launch.visited.best.from(first, launch.lists.p), launch.visited.times + first,
          launch.visited.winners + first};
}

// The reference of `account` in engine/generation.py.
INLINE void account(const Launch& launch, const Sets& sets, int64 run) {
  const Counters& before = launch.before;
  const Counters& after = launch.after;
  const Visited visited = visited_by(launch, run);
  const real* values = visited.best.values;
  int best = 0;
  for (int nest = 1; nest < launch.count; nest++)
    if (values[nest] < values[best] || (values[nest] == values[best] && visited.times[nest] < visited.times[best]))
      best = nest;
  const Population kept =
      values[best] < before.best.values[run] ? visited.best.from(best, sets.p) : before.best.from(run, sets.p);
  sets.copy(after.best.nests + run * sets.p, kept.nests);
  for_each(1, [&](int) {
    after.best.values[run] = *kept.values;
    after.generation[run] = before.generation[run] + 1;
    after.spent[run] = before.spent[run] + launch.count * (9 * launch.options.lookahead - 2);
    int64 wins[STRATEGIES] = {};
    for (int nest = 0; nest < launch.count; nest++) wins[visited.winners[nest]]++;
    after.wins_linear[run] = before.wins_linear[run] + wins[LINEAR];
    after.wins_nonlinear[run] = before.wins_nonlinear[run] + wins[NONLINEAR];
    after.wins_adaptive[run] = before.wins_adaptive[run] + wins[ADAPTIVE];
  });
}

INLINE void update_nest(const Launch& launch, const Tools& tools, int64 job) {
  const int64 run = job / launch.count;
  const int64 first = run * launch.count;
  const Random random = Random::at(launch.before.generation[run], launch.keys[run], launch.tables);
  const Population population = launch.population.from(first, tools.p);
  const Population next = launch.next.from(first, tools.p);
  const NestUpdate update{tools,      launch.options, int(launch.count),       int(job - first),
                          population, next,           visited_by(launch, run), random};
  if (launch.operation == Operation::fly)
    update.look_ahead_and_fly(real(launch.before.spent[run]) / real(launch.budget));
  if (launch.operation == Operation::cross) update.cross();
  if (launch.operation == Operation::mutate) update.survive_and_mutate(launch.offspring.from(first, tools.p));
  if (launch.operation == Operation::abandon) update.abandon();
}

ENTRY {
  for_jobs(launch.grid.jobs, launch.grid.workers, [&](int64 number, int64 worker) {
    const int64 job = launch.first_job + number;
    Workspace workspace(launch.grid, worker);
    const Sets sets(launch.lists, workspace);
    const Tools tools(sets, workspace);
    if (workspace.is_only_measured(launch.grid)) return;
    if (launch.operation == Operation::cost) {
      const real value = sets.cost(launch.population.nests + job * sets.p);
      for_each(1, [&](int) { launch.population.values[job] = value; });
    } else if (launch.operation == Operation::swap) {
      tools.swaps.pass(launch.population.nests + job * sets.p, launch.noise + job * sets.sites);
    } else if (launch.operation == Operation::account) {
      account(launch, sets, job);
    } else {
      update_nest(launch, tools, job);
    }
  });
}
