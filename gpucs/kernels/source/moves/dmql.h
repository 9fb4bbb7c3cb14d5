// The rules of DMQL-CS that hold in any space. Equation numbers are the paper's.
#pragma once
#include "random.h"

enum Strategy { LINEAR, NONLINEAR, ADAPTIVE, STRATEGIES };

// Eq. 9-12. `distance` is from the best nest, as a share of the largest such distance.
INLINE real step_size(int strategy, real smallest, real largest, real progress, real distance) {
  const real left = 1 - progress;
  return smallest + (largest - smallest) * (strategy == LINEAR ? left : strategy == NONLINEAR ? left * left : distance);
}

// Eq. 15: draws one of three siblings, by adding Gumbel noise and taking the best.
INLINE int boltzmann(const real* values, const real* gumbel, real temperature) {
  const real spread = max(max(values[0], values[1]), values[2]) - min(min(values[0], values[1]), values[2]);
  const real scale = temperature * (spread < INF ? spread : 0); // greedy beside a bad value
  const real first = values[0] - scale * gumbel[0];
  const real second = values[1] - scale * gumbel[1];
  const real third = values[2] - scale * gumbel[2];
  return max<int>(second < first, 2 * (third < min(first, second)));
}

// Who crosses with whom. Both nests of a pair use the draws of its leader.
struct Pairing {
  int count, mirror;
  Draws draws;
  Noise chances;
  real rate;

  INLINE Pairing(Random& random, const real* values, int count, real gain)
      : count(count), mirror(random.draws(1).below(count, 0)), draws(random.draws(count)),
        chances(random.coarse_uniform(count)) {
    const real mean = sum_of(values, count) / count;
    rate = 1 / (1 + exp(-gain * (max_of(values, count) - mean))); // Eq. 17
    rate = rate == rate ? rate : 1;
  }

  INLINE int partner_of(int nest) const { return mirror - nest + (mirror < nest) * count; }
  INLINE int leader_of(int nest) const { return min(nest, partner_of(nest)); }
  INLINE bool crosses(int nest) const { return draws.uniform(leader_of(nest)) < rate; }

  // Who takes a nest's place where the best two of a family survive. Children are numbered from `count`.
  INLINE int survivor(int nest, const real* values, const real* child_values) const {
    if (!crosses(nest)) return nest;
    const int leader = leader_of(nest);
    const int follower = partner_of(leader);
    const int family[] = {leader, follower, leader + count, follower + count};
    const real fitness[] = {values[leader], values[follower], child_values[leader], child_values[follower]};
    int chosen = nest;
    UNROLL(4)
    for (int member = 0; member < 4; member++) {
      int rank = 0;
      UNROLL(4)
      for (int other = 0; other < 4; other++)
        rank += other < member ? fitness[other] <= fitness[member] : fitness[other] < fitness[member];
      if (rank == (nest != leader)) chosen = family[member];
    }
    return chosen;
  }
};
