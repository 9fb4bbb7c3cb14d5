// A stable argsort with no branches on the keys: a rank sort of short groups, which are then merged.
#pragma once
#include "workspace.h"

// How many of the ascending `keys` are below `key`, or with `counts_ties`, not above it. A binary search.
template <class Key> INLINE int search_sorted(const Key* keys, int count, Key key, bool counts_ties) {
  const auto precedes = [&](Key other) { return counts_ties ? other <= key : other < key; };
  if (count <= 0) return 0;
  if (!IS_CUDA && count <= 32) return count_if(count, [&](int index) { return precedes(keys[index]); }); // in vectors
  int start = 0;
  for (; count > 1; count -= count / 2) start += precedes(keys[start + count / 2]) * (count / 2);
  return start + precedes(keys[start]);
}

template <class Key> class Sorter {
  static constexpr int GROUP = IS_CUDA ? 64 : 32; // up to this length, counting the smaller keys is faster than merging

public:
  // It stays valid until the next sort.
  struct Sorted {
    Key* keys;
    int* order; // the index that each key had
  };

  INLINE Sorter(Workspace& workspace, int count)
      : front{workspace.take<Key>(count), workspace.take<int>(count)},
        back{workspace.take<Key>(count), workspace.take<int>(count)} {}

  template <class KeyOf> INLINE Sorted sort(int count, KeyOf key_of) const {
    for_each(count, [&](int index) { back.keys[index] = key_of(index); });
    return sort_keys(count);
  }

  INLINE const int* argsort(const Key* keys, int count) const {
    return sort(count, [&](int index) { return keys[index]; }).order;
  }

private:
  Sorted front, back;

  CPU_NOINLINE Sorted sort_keys(int count) const {
    for_rows(count, [&](int index) {
      const int first = index / GROUP * GROUP;
      const Key key = back.keys[index];
      const int place = first + sum_in_row(min(+GROUP, count - first), [&](int offset) -> int64 {
                          const Key other = back.keys[first + offset];
                          return (other < key) | ((other == key) & (int64(first + offset) < index));
                        });
      once_in_row([&] {
        front.keys[place] = key;
        front.order[place] = index;
      });
    });
    Sorted from = front;
    Sorted to = back;
    for (int length = GROUP; length < count; length *= 2) {
      merge_pairs(from, to, length, count);
      swap(from, to);
    }
    return from;
  }

  // From both ends at once, since each step waits for the one before. Both groups are `length` long.
  static INLINE void merge(Sorted from, Sorted to, int first, int length) {
    int low[] = {first, first + length};
    int high[] = {first + length - 1, first + 2 * length - 1};
    const auto move = [&](int source, int place) {
      to.keys[place] = from.keys[source];
      to.order[place] = from.order[source];
    };
    for (int step = 0; step < length; step++) {
      const bool second_is_less = from.keys[low[1]] < from.keys[low[0]];
      const bool first_is_more = from.keys[high[1]] < from.keys[high[0]];
      move(low[0] + second_is_less * (low[1] - low[0]), first + step);
      move(high[1] + first_is_more * (high[0] - high[1]), first + 2 * length - 1 - step);
      low[0] += !second_is_less;
      low[1] += second_is_less;
      high[0] -= first_is_more;
      high[1] -= !first_is_more;
    }
  }

  // Merges each pair of sorted groups. In a short pair, and on CUDA, each key finds its place by a binary search.
  static INLINE void merge_pairs(Sorted from, Sorted to, int length, int count) {
    const int merged = IS_CUDA ? 0 : count & -(2 * length);
    for (int first = 0; first < merged; first += 2 * length) merge(from, to, first, length);
    for_each(count - merged, [&](int offset) {
      const int index = merged + offset;
      const int other = (index & -length) ^ length;
      const int before = search_sorted(from.keys + other, min(length, count - other), from.keys[index], other < index);
      const int place = (index & -(2 * length)) + (index & (length - 1)) + before;
      to.keys[place] = from.keys[index];
      to.order[place] = from.order[index];
    });
  }
};
