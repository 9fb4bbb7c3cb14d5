// On a CPU, this stands in for an objective that stays in Python. The address of its function is in `evaluator`.

INLINE void evaluate_rows(const Objective& objective, const real* points, real* values, int count, real*) {
  const word request[] = {word(points), word(values), word(count)};
  reinterpret_cast<void (*)(const word*)>(word(objective.evaluator))(request);
}
