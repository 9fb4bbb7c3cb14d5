// Tabu search on an assignment with single sourcing: its reference is search/tabu.py.
#pragma once
#include "generated/constants.h"
#include "location/assignment/centers.h"

class Tabu : Centers {
  struct Move {
    int customer, to;
    int from = 0;
    int number = 0;
    real demand = 0;
    real change = 0;  // of the cost
    real arrival = 0; // that, and the penalty at `to`
  };

  const real* first_weights;
  std::vector<Move> moves;
  std::vector<std::vector<Move>> leaving;    // the moves that are not tabu, by the center that they leave
  std::vector<int64> assignment, tabu_until; // [customers]: its center, and the step from which it may move again
  std::vector<real> excess, penalty_weights; // [count]: the load beyond the capacity, and what each unit of it costs
  real change = 0;                           // of the cost, since the start

  // The change in a center's penalty, if its load changes by `added`.
  INLINE real penalty(int center, real added) const {
    return penalty_weights[center] * (max(excess[center] + added, real(0)) - max(excess[center], real(0)));
  }

  void take(int number, int until) {
    Move& move = moves[number];
    const int customer = move.customer;
    const int from = assignment[customer];
    change += cost(move.to, customer) - cost(from, customer);
    excess[from] -= demands[customer];
    excess[move.to] += demands[customer];
    assignment[customer] = move.to;
    move.to = from;
    tabu_until[customer] = until;
  }

  void list_moves(int step) {
    for (auto& some : leaving) some.clear();
    for (int number = 0; number < int(moves.size()); number++) {
      const int customer = moves[number].customer;
      const int to = moves[number].to;
      const int from = assignment[customer];
      const real demand = demands[customer];
      const real extra = cost(to, customer) - cost(from, customer);
      if (tabu_until[customer] <= step)
        leaving[from].push_back({customer, to, from, number, demand, extra, extra + penalty(to, demand)});
    }
  }

  // A shift, a swap or an ejection chain of two moves.
  void take_best(int step) {
    list_moves(step);
    real least = INF;
    int best = -1;
    int follower = -1;
    for (const auto& some : leaving)
      for (const Move& first : some) {
        const real relief = penalty(first.from, -first.demand);
        if (first.arrival + relief < least) {
          least = first.arrival + relief;
          best = first.number;
          follower = -1;
        }
        for (const Move& second : leaving[first.to]) {
          const real ends = second.to == first.from ? second.change + penalty(first.from, second.demand - first.demand)
                                                    : second.arrival + relief;
          const real total = first.change + penalty(first.to, first.demand - second.demand) + ends;
          if (total < least) {
            least = total;
            best = first.number;
            follower = second.number;
          }
        }
      }
    for (const int number : {best, follower})
      if (number >= 0) take(number, step + MIN_TENURE + step * TENURE_STEP % TENURE_RANGE);
  }

  // Returns whether all loads fit.
  bool adjust_weights() {
    bool fits = true;
    for (int center = 0; center < count; center++)
      if (excess[center] > OVERLOAD * capacities[center]) penalty_weights[center] *= WEIGHT_GROWTH, fits = false;
    for (int center = 0; center < count && fits; center++)
      penalty_weights[center] = max(penalty_weights[center] * WEIGHT_DECAY, MIN_WEIGHT * first_weights[center]);
    return fits;
  }

public:
  // A move is a place in the table of costs, or -1.
  Tabu(const Centers& centers, const int64* start, const int64* places, int width, const real* penalty_weights)
      : Centers(centers), first_weights(penalty_weights), leaving(count), assignment(start, start + customers),
        tabu_until(customers), excess(count), penalty_weights(penalty_weights, penalty_weights + count) {
    for (int place = 0; place < width; place++)
      if (places[place] >= 0) moves.push_back({int(places[place] % customers), int(places[place] / customers)});
    for (int customer = 0; customer < customers; customer++) excess[assignment[customer]] += demands[customer];
    for (int center = 0; center < count; center++) excess[center] -= capacities[center];
  }

  // Leaves the best assignment that fits in `best`. Returns its change of cost, or infinity.
  real search(int64* best, int steps, double deadline) {
    real least = INF;
    for (int step = 0;; step++) {
      if (adjust_weights() && change < least) least = change, std::copy(assignment.begin(), assignment.end(), best);
      if (step == steps || (step % 16 == 15 && now() > deadline)) return least;
      take_best(step);
    }
  }
};
