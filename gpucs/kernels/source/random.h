// The draws of engine/streams.py. A step must take them in the order, and in the sizes, that its torch step does.
#pragma once
#include "generated/constants.h"
#include "rows.h"
#include "splitmix.h"
#include "tables.h"

// One draw of 64 bits for each index, by multiply-shift hashing.
struct Draws {
  uint64 key;
  const uint64* multipliers;

  INLINE uint64 bits(int index) const { return key * multipliers[index]; }
  INLINE int below(unsigned limit, int index) const { return (bits(index) >> 32) * limit >> 32; }

  INLINE real uniform(int index) const {
    constexpr int DIGITS = BY_PRECISION(53, 24);
    return real(int64(bits(index) >> (64 - DIGITS))) * (1 / real(int64(1) << DIGITS));
  }

  // A matrix of draws takes one multiplier for each row, and one for each column.
  INLINE Draws row(int index, Draws columns) const { return {bits(index), columns.multipliers}; }
};

using NoiseRow = PreloadedRow<load_once>;

// One row of noise for each index: a window into a table.
struct Noise {
  Draws starts;
  const real* table;

  INLINE const real* row(int index) const { return table + (starts.bits(index) >> (64 - TABLE_BITS)); }
  INLINE real at(int index, int column) const { return read_once(row(index) + column); }

  // The tables outgrow a CPU's L2 cache, so the row that the next nests will read is prefetched.
  INLINE NoiseRow operator[](int index) const {
    if (MAX_DIM > 4) prefetch<min<int>(MAX_DIM, 64)>(row(index + 2));
    return row(index);
  }
};

struct Random {
  Tables tables;
  uint64 key;

  static INLINE Random at(int64 generation, uint64 run_key, const Tables& tables) {
    return {tables, mix(run_key * (generation + 1)) | 1};
  }

  INLINE Draws draws(int count) {
    tables.multipliers += count;
    return {key, tables.multipliers - count};
  }

  INLINE Noise levy(int count) { return {draws(count), tables.levy}; }
  INLINE Noise normal(int count) { return {draws(count), tables.normal}; }
  INLINE Noise gumbel(int count) { return {draws(count), tables.gumbel}; }
  INLINE Noise coarse_uniform(int count) { return {draws(count), tables.uniform}; }
};

// For each nest, `how_many` others that differ from it and from each other.
template <int how_many> struct OtherNests {
  Draws draws;
  int count;

  INLINE OtherNests(Random& random, int count) : draws(random.draws(how_many * count)), count(count) {}

  INLINE void choose(int nest, int (&chosen)[how_many]) const {
    int taken[how_many]; // offsets from the nest, in ascending order
    UNROLL(8)
    for (int drawn = 0; drawn < how_many; drawn++) {
      int offset = draws.below(count - 1 - drawn, drawn * count + nest) + 1;
      UNROLL(8)
      for (int earlier = 0; earlier < drawn; earlier++) offset += offset >= taken[earlier];
      chosen[drawn] = nest + offset - (nest + offset >= count) * count;
      UNROLL(8)
      for (int earlier = 0; earlier < drawn; earlier++) {
        const int later = max(taken[earlier], offset);
        taken[earlier] = min(taken[earlier], offset);
        offset = later;
      }
      taken[drawn] = offset;
    }
  }
};
