// Binomial crossover, as in algorithms/operators.py.
#pragma once
#include "random.h"

// Takes each of a mutant's coordinates with probability `rate`, and one of them for certain.
struct BinomialCrossover {
  int dim;
  Draws forced;
  Noise chances;

  INLINE BinomialCrossover(Random& random, int count, int dim)
      : dim(dim), forced(random.draws(count)), chances(random.coarse_uniform(count)) {}

  template <class Mutant> INLINE void cross(Row trial, Row parent, int nest, real rate, Mutant mutant) const {
    const real certain = forced.below(dim, nest);
    const NoiseRow chance = chances[nest];
    trial.fill([&](int at) {
      const vreal gene = mutant(at);
      const vreal own = parent[at];
      return ((chance[at] < rate) | (iota(at) == certain)) ? gene : own;
    });
  }
};
