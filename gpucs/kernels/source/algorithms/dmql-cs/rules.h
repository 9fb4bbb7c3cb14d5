// The rules of DMQL-CS that hold in any space. Equation numbers are the paper's.

constexpr int STRATEGIES = 3;

// Eq. 15: draws one of three siblings, by adding Gumbel noise and taking the best.
template <class Number>
INLINE Number boltzmann(const Number (&values)[STRATEGIES], const Number (&noise)[STRATEGIES], real temperature) {
  const Number zero = {}, spread = larger(larger(values[0], values[1]), values[2]) -
                                   smaller(smaller(values[0], values[1]), values[2]);
  const Number scale = temperature * (spread < INFINITE ? spread : zero); // greedy beside a bad value
  const Number first = values[0] - scale * noise[0], second = values[1] - scale * noise[1];
  return values[2] - scale * noise[2] < smaller(first, second) ? zero + 2 : second < first ? zero + 1 : zero;
}

// Who crosses with whom. Both nests of a pair use the draws of its leader.
struct Pairing {
  int count, mirror;
  Draws draws;
  Windows chances;
  real rate;

  INLINE Pairing(Random& random, const real* values, int count, real gain)
      : count(count), mirror(random.draws(1).below(count, 0)), draws(random.draws(count)),
        chances(random.coarse_uniform(count)) {
    real sum = 0;
    for (int nest = 0; nest < count; nest++) sum += values[nest];
    rate = 1 / (1 + exp(-gain * (greatest(values, count) - sum / count))); // Eq. 17
    rate = rate == rate ? rate : 1;
  }

  INLINE int partner_of(int nest) const { return mirror - nest + (mirror < nest) * count; }
  INLINE int leader_of(int nest) const { return smaller(nest, partner_of(nest)); }
  INLINE bool crosses(int nest) const { return draws.uniform(leader_of(nest)) < rate; }

  // Who takes a nest's place where the best two of a family survive. Children are numbered from `count`.
  INLINE int survivor(int nest, const real* values, const real* child_values) const {
    if (!crosses(nest)) return nest;
    const int leader = leader_of(nest), follower = partner_of(leader), rank = nest != leader;
    const int family[] = {leader, follower, leader + count, follower + count};
    const real merits[] = {values[leader], values[follower], child_values[leader], child_values[follower]};
    for (int member = 0; member < 3; member++) {
      int before = 0;
      for (int other = 0; other < 4; other++)
        before += other < member ? merits[other] <= merits[member] : merits[other] < merits[member];
      if (before == rank) return family[member];
    }
    return family[3];
  }
};
