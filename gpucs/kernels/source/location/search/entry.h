// The entry for the search on sets of sites. A job is one nest, so that a single run fills all workers.
// search/fused.py sets its arguments.
#pragma once
#include "location/search/generation.h"

enum class Task : int64 { cost, swap, fly, cross, mutate, abandon, account };

// The entries of the engine's state that have one item for each run.
struct Counters {
  int64 *generation, *spent, *wins_linear, *wins_nonlinear, *wins_adaptive;
  Flock best;
};

struct Launch {
  Task task;
  Grid grid;
  int64 first_job; // a long task takes several launches
  Lists lists;
  Flock flock, next;
  const real* noise; // [jobs, sites]: for a pass of swap search by itself
  Flock offspring;
  int64 count, budget; // of one run
  const uint64* keys;
  Options options;
  Tables tables;
  Seen seen;
  Counters before, after;
};

INLINE Seen seen_by(const Launch& launch, int64 run) {
  const int64 first = run * launch.count;
  return {launch.seen.best.from(first, launch.lists.p), launch.seen.turns + first, launch.seen.winners + first};
}

// The reference of `account` in engine/generation.py.
INLINE void account(const Launch& launch, const Sets& sets, int64 run) {
  const Counters &before = launch.before, &after = launch.after;
  const Seen seen = seen_by(launch, run);
  const real* values = seen.best.values;
  int best = 0;
  for (int nest = 1; nest < launch.count; nest++)
    if (values[nest] < values[best] || (values[nest] == values[best] && seen.turns[nest] < seen.turns[best]))
      best = nest;
  const Flock kept =
      values[best] < before.best.values[run] ? seen.best.from(best, sets.p) : before.best.from(run, sets.p);
  sets.copy(after.best.nests + run * sets.p, kept.nests);
  for_each(1, [&](int) {
    after.best.values[run] = *kept.values;
    after.generation[run] = before.generation[run] + 1;
    after.spent[run] = before.spent[run] + launch.count * (9 * launch.options.lookahead - 2);
    int64 wins[STRATEGIES] = {};
    for (int nest = 0; nest < launch.count; nest++) wins[seen.winners[nest]]++;
    after.wins_linear[run] = before.wins_linear[run] + wins[LINEAR];
    after.wins_nonlinear[run] = before.wins_nonlinear[run] + wins[NONLINEAR];
    after.wins_adaptive[run] = before.wins_adaptive[run] + wins[ADAPTIVE];
  });
}

INLINE void take_turn(const Launch& launch, const Tools& tools, int64 job) {
  const int64 run = job / launch.count, first = run * launch.count;
  const Random random = Random::at(launch.before.generation[run], launch.keys[run], launch.tables);
  const Flock flock = launch.flock.from(first, tools.p), next = launch.next.from(first, tools.p);
  const Turn turn{tools, launch.options, int(launch.count),    int(job - first),
                  flock, next,           seen_by(launch, run), random};
  if (launch.task == Task::fly) turn.look_ahead_and_fly(real(launch.before.spent[run]) / real(launch.budget));
  if (launch.task == Task::cross) turn.cross();
  if (launch.task == Task::mutate) turn.survive_and_mutate(launch.offspring.from(first, tools.p));
  if (launch.task == Task::abandon) turn.abandon();
}

ENTRY {
  for_jobs(launch.grid.jobs, launch.grid.workers, [&](int64 number, int64 worker) {
    const int64 job = launch.first_job + number;
    Workspace workspace(launch.grid, worker);
    const Sets sets(launch.lists, workspace);
    const Tools tools(sets, workspace);
    if (workspace.is_only_measured(launch.grid)) return;
    if (launch.task == Task::cost) {
      const real value = sets.cost(launch.flock.nests + job * sets.p);
      for_each(1, [&](int) { launch.flock.values[job] = value; });
    } else if (launch.task == Task::swap) {
      tools.swaps.pass(launch.flock.nests + job * sets.p, launch.noise + job * sets.sites);
    } else if (launch.task == Task::account) {
      account(launch, sets, job);
    } else {
      take_turn(launch, tools, job);
    }
  });
}
