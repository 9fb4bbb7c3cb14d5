// The draws of engine/streams.py. A step must take them in the order in which its torch twin does.

struct Tables {
  const word* multipliers;
  real *levy, *normal, *gumbel, *uniform;
};

// One draw of 64 bits for each index.
struct Draws {
  word key;
  const word* multipliers;

  INLINE word bits(int index) const { return key * multipliers[index]; }
  INLINE int below(word limit, int index) const { return (bits(index) >> 32) * limit >> 32; }

  INLINE real uniform(int index) const {
    constexpr int DIGITS = BY_PRECISION(53, 24);
    return real(whole(bits(index) >> (64 - DIGITS))) * (1 / real(whole(1) << DIGITS));
  }
};

// One row of noise for each index.
struct Windows {
  Draws starts;
  real* table;

  INLINE Row operator[](int index) const { return {table + (starts.bits(index) >> 48)}; }
  INLINE Windows from(int index) const { return {{starts.key, starts.multipliers + index}, table}; }
};

struct Random {
  Tables tables;
  word key;

  static INLINE word mix(word bits) {
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return bits ^ bits >> 31;
  }

  static INLINE Random at(whole generation, word run_key, const Tables& tables) {
    return {tables, mix(run_key * (generation + 1)) | 1};
  }

  INLINE Draws draws(int count) {
    tables.multipliers += count;
    return {key, tables.multipliers - count};
  }

  INLINE Windows levy(int count) { return {draws(count), tables.levy}; }
  INLINE Windows normal(int count) { return {draws(count), tables.normal}; }
  INLINE Windows gumbel(int count) { return {draws(count), tables.gumbel}; }
  INLINE Windows coarse_uniform(int count) { return {draws(count), tables.uniform}; }
};

// For each nest, `how_many` others that differ from it and from each other.
template <int how_many> struct OtherNests {
  Draws draws;
  int count;

  INLINE OtherNests(Random& random, int count) : draws(random.draws(how_many * count)), count(count) {}

  INLINE void choose(int nest, int (&chosen)[how_many]) const {
    int taken[how_many]; // offsets from the nest, in ascending order
    UNROLL(4)
    for (int drawn = 0; drawn < how_many; drawn++) {
      int offset = draws.below(count - 1 - drawn, drawn * count + nest) + 1;
      for (int earlier = 0; earlier < drawn; earlier++) offset += offset >= taken[earlier];
      chosen[drawn] = nest + offset - (nest + offset >= count) * count;
      for (int earlier = 0; earlier < drawn; earlier++) {
        const int later = larger(taken[earlier], offset);
        taken[earlier] = smaller(taken[earlier], offset), offset = later;
      }
      taken[drawn] = offset;
    }
  }
};
