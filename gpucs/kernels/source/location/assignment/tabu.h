// Tabu search on an assignment with single sourcing: its reference is search/tabu.py.
#pragma once
#include "generated/constants.h"
#include "location/assignment/centers.h"

// There is a row for each center's load, and a last one for the uncovered weight.
struct Limits {
  const real *lower, *upper, *duals, *weights; // [count + 1]
  const real* uncovered;                       // [count, customers], or null with no service level

  INLINE Limits of_set(int64 set, const Centers& centers) const {
    const int64 first = set * (centers.count + 1);
    const real* own = uncovered ? uncovered + set * centers.count * centers.customers : nullptr;
    return {lower + first, upper + first, duals + first, weights + first, own};
  }
};

class Tabu : Centers {
  struct Move {
    int customer, to;
    int from = 0;
    int number = 0;
    real demand = 0;
    real change = 0;    // of the cost
    real uncovered = 0; // the change of the uncovered weight
    real arrival = 0;   // the change of the cost, and of the penalty at `to`
  };

  struct Row {
    real lower, upper, dual, weight, min_weight;
    real value = 0;
    real over = 0, under = 0; // what a unit beyond each limit costs
    real paid = 0;            // the penalty as it stands

    INLINE real penalty_at(real at) const { return over * max(at - upper, real(0)) + under * max(lower - at, real(0)); }
    INLINE real penalty(real added) const { return penalty_at(value + added) - paid; }
    INLINE bool is_violated() const { return value > upper * (1 + OVERLOAD) || value < lower * (1 - OVERLOAD); }
  };

  const real* uncovered;
  std::vector<Row> rows;
  std::vector<Move> moves;
  std::vector<std::vector<Move>> leaving;    // the moves that are not tabu, by the center that they leave
  std::vector<real> floors;                  // [count]: no move in `leaving` adds less to a chain
  std::vector<int64> assignment, tabu_until; // [customers]: its center, and the step from which it may move again
  real change = 0;                           // of the cost, since the start

  INLINE real uncovered_at(int center, int customer) const {
    return uncovered ? uncovered[center * customers + customer] : 0;
  }
  INLINE real service_penalty(real added) const { return uncovered ? rows[count].penalty(added) : 0; }

  void take(int number, int until) {
    Move& move = moves[number];
    const int customer = move.customer;
    const int from = assignment[customer];
    change += cost(move.to, customer) - cost(from, customer);
    rows[from].value -= demands[customer];
    rows[move.to].value += demands[customer];
    rows[count].value += uncovered_at(move.to, customer) - uncovered_at(from, customer);
    assignment[customer] = move.to;
    move.to = from;
    tabu_until[customer] = until;
  }

  void list_moves(int step) {
    for (auto& some : leaving) some.clear();
    floors.assign(count, INF);
    for (int number = 0; number < int(moves.size()); number++) {
      const int customer = moves[number].customer;
      if (tabu_until[customer] > step) continue;
      const int to = moves[number].to;
      const int from = assignment[customer];
      const real demand = demands[customer];
      const real extra = cost(to, customer) - cost(from, customer);
      const real lost = uncovered_at(to, customer) - uncovered_at(from, customer);
      const real arrival = extra + rows[to].penalty(demand);
      leaving[from].push_back({customer, to, from, number, demand, extra, lost, arrival});
      floors[from] = min(floors[from], min(extra, arrival));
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
        const Row &source = rows[first.from], &target = rows[first.to];
        const real relief = source.penalty(-first.demand);
        if (const real total = first.arrival + relief + service_penalty(first.uncovered); total < least) {
          least = total;
          best = first.number;
          follower = -1;
        }
        if (first.change + floors[first.to] - source.paid - target.paid - rows[count].paid >= least) continue;
        for (const Move& second : leaving[first.to]) {
          const real growth = first.demand - second.demand;
          const real ends = second.to == first.from ? second.change + source.penalty(-growth) : second.arrival + relief;
          const real service = service_penalty(first.uncovered + second.uncovered);
          if (const real total = first.change + target.penalty(growth) + ends + service; total < least) {
            least = total;
            best = first.number;
            follower = second.number;
          }
        }
      }
    for (const int number : {best, follower})
      if (number >= 0) take(number, step + MIN_TENURE + step * TENURE_STEP % TENURE_RANGE);
  }

  // Returns whether all rows hold.
  bool adjust_weights() {
    const bool fits = std::none_of(rows.begin(), rows.end(), [](const Row& row) { return row.is_violated(); });
    for (Row& row : rows) {
      if (fits) row.weight = max(row.weight * WEIGHT_DECAY, row.min_weight);
      if (row.is_violated()) row.weight *= WEIGHT_GROWTH;
      row.over = max(row.dual, real(0)) + row.weight;
      row.under = max(-row.dual, real(0)) + row.weight;
      row.paid = row.penalty_at(row.value);
    }
    return fits;
  }

public:
  // A move is a place in the table of costs, or -1.
  Tabu(const Centers& centers, const Limits& limits, const int64* start, const int64* places, int width)
      : Centers(centers), uncovered(limits.uncovered), leaving(count), assignment(start, start + customers),
        tabu_until(customers) {
    for (int row = 0; row <= count; row++) {
      const real weight = limits.weights[row];
      rows.push_back({limits.lower[row], limits.upper[row], limits.duals[row], weight, MIN_WEIGHT * weight});
    }
    for (int place = 0; place < width; place++)
      if (places[place] >= 0) moves.push_back({int(places[place] % customers), int(places[place] / customers)});
    for (int customer = 0; customer < customers; customer++) {
      rows[assignment[customer]].value += demands[customer];
      rows[count].value += uncovered_at(assignment[customer], customer);
    }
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
