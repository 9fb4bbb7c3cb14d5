// On a CPU, this stands in for operators.h and the objective's code.

INLINE void evaluate_rows(const Objective& objective, const real* points, real* values, int count, real* scratch) {
  objective.evaluator(objective, points, values, count, scratch);
}
