// What the code of an objective is written in, with torch's rules for NaN. A truth value is the number 0 or 1.

template <class Condition> INLINE lanes truth(Condition holds) { return holds ? splat(1) : splat(0); }
INLINE lanes where(lanes condition, lanes chosen, lanes other) { return condition != 0 ? chosen : other; }

INLINE lanes plus(lanes x, lanes y) { return x + y; }
INLINE lanes maximum(lanes x, lanes y) { return ((x != x) | (x > y)) ? x : y; }
INLINE lanes minimum(lanes x, lanes y) { return ((x != x) | (x < y)) ? x : y; }
INLINE lanes sign(lanes x) { return truth(x > 0) - truth(x < 0); }
INLINE lanes sigmoid(lanes x) { return 1 / (1 + exp(-x)); }

// Python's %, which has the sign of the divisor.
INLINE lanes modulo(lanes x, lanes y) {
  const lanes rest = fmod(x, y);
  return sign(rest) * sign(y) < 0 ? rest + y : rest;
}

INLINE lanes floor_divide(lanes x, lanes y) { return y == 0 ? x / y : rint((x - modulo(x, y)) / y); }

// Exact at weights 0 and 1.
INLINE lanes interpolate(lanes start, lanes end, lanes weight) {
  return fabs(weight) < real(0.5) ? start + weight * (end - start) : end + (weight - 1) * (end - start);
}

INLINE lanes replace_non_finite(lanes x, lanes nan, lanes positive, lanes negative) {
  return x != x ? nan : x == INFINITE ? positive : x == -INFINITE ? negative : x;
}

// Joins `count` terms, from number `first` on. Four chains hide each other's latency, and keep rounding errors small.
template <int count, lanes (*join)(lanes, lanes), class Term> INLINE lanes fold(int first, real start, Term term) {
  lanes oldest = splat(start), older = oldest, newer = oldest, newest = oldest;
  UNROLL(4)
  for (int index = first; index < first + count; index++) {
    const lanes joined = join(oldest, term(index));
    oldest = older, older = newer, newer = newest, newest = joined;
  }
  return join(join(oldest, older), join(newer, newest));
}

template <int count, lanes (*join)(lanes, lanes), class Term>
INLINE void scan(Slots result, int first, real start, Term term) {
  lanes total = splat(start);
  for (int index = first; index < first + count; index++) result[index] = total = join(total, term(index));
}

// `block` columns of a product. Their sums stay in registers, and hide each other's latency.
template <int inner, int columns, int block> INLINE void product_columns(Slots result, Slots row, const real* matrix) {
  lanes sums[block] = {};
  for (int index = 0; index < inner; index++) {
    const lanes factor = row[index];
    UNROLL(16)
    for (int column = 0; column < block; column++) sums[column] += factor * matrix[index * columns + column];
  }
  UNROLL(16)
  for (int column = 0; column < block; column++) result[column] = sums[column];
}

// result [columns] = row [inner] × matrix [inner, columns]
template <int inner, int columns> OUT_OF_LINE void product(Slots result, Slots row, const real* matrix) {
  constexpr int BLOCK = 10, REST = columns % BLOCK;
  for (int first = 0; first < columns - REST; first += BLOCK)
    product_columns<inner, columns, BLOCK>(result + first, row, matrix + first);
  if constexpr (REST > 0)
    product_columns<inner, columns, REST>(result + (columns - REST), row, matrix + (columns - REST));
}

// The generated code follows this file.
INLINE lanes objective_value(Slots slots, const real* __restrict__ data, const int* __restrict__ tables);

// `points` are rows, `STRIDE` apart. NaN becomes +inf.
extern "C" OUT_OF_LINE void evaluate_rows(const Objective& objective, const real* points, real* values, int count,
                                          real* scratch) {
  for_points(points, values, count, scratch, [data = objective.data, tables = objective.tables](Slots slots) {
    const lanes value = objective_value(slots, data, tables);
    return value == value ? value : splat(INFINITE);
  });
}
