// The entry for the search on sets of sites. A job is one nest, so that a single run fills all workers.
// search/fused.py packs its arguments.

enum class Task : whole { measure, cost, swap, fly, cross, mutate, abandon, account };

// The entries of the engine's state that have one item for each run.
struct Counters {
  whole *generation, *spent, *wins[STRATEGIES];
  Flock best;
};

struct Launch {
  Task task;
  whole jobs, workers;
  word workspace;
  whole* workspace_bytes; // [1]: for each worker
  Lists lists;
  Flock flock, next;
  const real* noise; // [jobs, sites]: for a pass of swap search by itself
  Flock offspring;
  whole count, budget; // of one run
  const word* keys;
  Options options;
  Tables tables;
  Seen seen;
  Counters before, after;
};

INLINE Seen seen_by(const Launch& launch, whole run) {
  const whole first = run * launch.count;
  return {launch.seen.best.from(first, launch.lists.p), launch.seen.turns + first, launch.seen.winners + first};
}

// The twin of `account` in engine/generation.py.
INLINE void account(const Launch& launch, const Sets& sets, whole run) {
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
    for (int strategy = 0; strategy < STRATEGIES; strategy++) after.wins[strategy][run] = before.wins[strategy][run];
    for (int nest = 0; nest < launch.count; nest++) after.wins[seen.winners[nest]][run]++;
  });
}

INLINE void take_turn(const Launch& launch, const Tools& tools, whole job) {
  const whole run = job / launch.count, first = run * launch.count;
  const Random random = Random::at(launch.before.generation[run], launch.keys[run], launch.tables);
  const Flock flock = launch.flock.from(first, tools.p), next = launch.next.from(first, tools.p);
  const Turn turn{tools, launch.options, int(launch.count),    int(job - first),
                  flock, next,           seen_by(launch, run), random};
  if (launch.task == Task::fly) turn.look_ahead_and_fly(real(launch.before.spent[run]) / real(launch.budget));
  if (launch.task == Task::cross) turn.cross();
  if (launch.task == Task::mutate) turn.survive_and_mutate(launch.offspring.from(first, tools.p));
  if (launch.task == Task::abandon) turn.abandon();
}

ENTRY(Launch) {
  for_jobs(launch.jobs, launch.workers, [&](whole job, whole worker) {
    Workspace workspace{launch.workspace + worker * *launch.workspace_bytes, 0};
    const Sets sets(launch.lists, workspace);
    const Tools tools(sets, workspace);
    if (launch.task == Task::measure) {
      for_each(1, [&](int) { *launch.workspace_bytes = workspace.used; });
    } else if (launch.task == Task::cost) {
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
