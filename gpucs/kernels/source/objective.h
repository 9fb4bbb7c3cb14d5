// An inlined objective, as its callers see it.

struct Objective;
using Evaluator = void (*)(const Objective&, const real* points, real* values, int count, real* scratch);

struct Objective {
  const real* data;    // every number that it reads, so that new ones need no new build
  const int* tables;   // slot numbers, where they follow no rule
  whole slots;         // that one point needs
  Evaluator evaluator; // on a CPU, where it is built apart from the algorithms and serves them all

  INLINE whole scratch_size() const { return slots * TEAM_LANES; }
};
