// Rows of coordinates, and the memory that a job keeps them in.

template <class Number> INLINE Number smaller(Number first, Number second) { return first < second ? first : second; }
template <class Number> INLINE Number larger(Number first, Number second) { return first > second ? first : second; }
template <class Number> INLINE Number squared(Number number) { return number * number; }

// DIM numbers, and padding up to STRIDE. The box is [0, 0] there, so the padding of a point is 0.
struct Row {
  real* numbers;

  INLINE lanes operator[](int coordinate) const { return load(numbers + coordinate); }

  template <class Formula> INLINE void fill(Formula formula) const {
    for_coordinates([&](int coordinate) { store(numbers + coordinate, formula(coordinate)); });
  }

  INLINE void copy(Row source) const {
    fill([&](int coordinate) { return source[coordinate]; });
  }
};

struct Rows {
  real* numbers;

  INLINE Row operator[](int row) const { return {numbers + row * STRIDE}; }
  INLINE Rows from(int row) const { return {numbers + row * STRIDE}; }
};

// Chooses by arithmetic, since a branch on which of two points is better is mispredicted half the time.
INLINE Row either(bool condition, Row chosen, Row other) {
  const word first = word(chosen.numbers), second = word(other.numbers);
  return {reinterpret_cast<real*>(second ^ ((first ^ second) & -word(condition)))};
}

// Hands out a worker's memory. With none, it only adds up how much is needed.
struct Workspace {
  word start, used;

  template <class Item> INLINE Item* take(whole count) {
    Item* taken = reinterpret_cast<Item*>(start + used);
    used += (count * sizeof(Item) / ALIGNMENT + 2) * ALIGNMENT; // with room for a vector that starts at the last item
    return taken;
  }

  INLINE Rows rows(whole count) { return {take<real>(count * STRIDE)}; }
};

// The first of the smallest.
INLINE int position_of_least(const real* values, int count) {
  int position = 0;
  real least = values[0];
  for (int index = 1; index < count; index++)
    if (values[index] < least) position = index, least = values[index];
  return position;
}

INLINE real greatest(const real* values, int count) {
  real most = values[0];
  for (int index = 1; index < count; index++) most = larger(most, values[index]);
  return most;
}
