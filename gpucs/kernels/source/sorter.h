// A stable argsort in which every key finds its own place, so that it needs no branches and suits a GPU too.

template <class Key> struct Sorter {
  static constexpr int GROUP = 128; // within a group, counting the smaller keys is the fastest way
  Key* keys;
  int *order, *merged;

  INLINE Sorter(Workspace& workspace, int count)
      : keys(workspace.take<Key>(count)), order(workspace.take<int>(count)), merged(workspace.take<int>(count)) {}

  // The numbers below `count`, by ascending `key_of`. They stay valid until the next call.
  template <class KeyOf> INLINE const int* sort(int count, KeyOf key_of) const {
    for_each(count, [&](int index) { keys[index] = key_of(index); });
    return sort_keys(count);
  }

  OUT_OF_LINE const int* sort_keys(int count) const {
    int *from = order, *to = merged;
    for_each(count, [&](int index) {
      const int first = index / GROUP * GROUP, end = smaller(first + GROUP, count);
      from[first + count_before(index, first, end)] = index;
    });
    for (int length = GROUP; length < count; length *= 2) {
      for_each(count, [&](int place) {
        const int pair = place & -(2 * length), other = (place & -length) ^ length;
        const int before = search(from[place], from + other, smaller(length, count - other));
        to[pair + (place & (length - 1)) + before] = from[place];
      });
      int* const spare = from;
      from = to, to = spare;
    }
    return from;
  }

  INLINE bool precedes(int first, int second) const {
    return (keys[first] < keys[second]) | ((keys[first] == keys[second]) & (first < second));
  }

  INLINE whole count_before(int index, int first, int end) const {
    whole before = 0;
    for (int other = first; other < end; other++) before += precedes(other, index);
    return before;
  }

  // How many of the `length` numbers in `sorted` precede `index`.
  INLINE int search(int index, const int* sorted, int length) const {
    if (length <= 0) return 0;
    int start = 0;
    for (; length > 1; length -= length / 2) start += precedes(sorted[start + length / 2], index) * (length / 2);
    return start + precedes(sorted[start], index);
  }
};
