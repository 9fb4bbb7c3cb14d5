// Random permutations, as `Random.permutation` in engine/streams.py draws them.
#pragma once
#include "random.h"
#include "sorter.h"

struct Shuffler : private Sorter<int64> {
  using Sorter::Sorter;

  // It stays valid until the next call.
  INLINE const int* permutation(Random& random, int count) const {
    const Draws draws = random.draws(count);
    return sort(count, [&](int index) { return int64(draws.bits(index)); }).order;
  }
};
