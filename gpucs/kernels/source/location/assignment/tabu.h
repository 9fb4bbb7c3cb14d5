// Tabu search on an assignment of whole customers: its reference is search/tabu.py.
#pragma once
#include "generated/constants.h"
#include "location/assignment/centers.h"

class Tabu : Centers {
  struct Option {
    int customer, to;
    int from = 0, number = 0;
    real demand = 0, change = 0; // of the cost
    real arrival = 0;            // that, and the fine at `to`
  };

  const real* first_fines;
  std::vector<Option> options;
  std::vector<std::vector<Option>> leaving; // the options that are not tabu, by the center that they leave
  std::vector<int64> homes, frozen;         // [customers]: its center, and the step from which it may move again
  std::vector<real> excess, fines;          // [count]: the load beyond the capacity, and what each unit of it costs
  real change = 0;                          // of the cost, since the start

  // The change in a center's fine, if its load changes by `added`.
  INLINE real fine(int center, real added) const {
    return fines[center] * (max(excess[center] + added, real(0)) - max(excess[center], real(0)));
  }

  void take(int number, int until) {
    Option& option = options[number];
    const int customer = option.customer, from = homes[customer];
    change += cost(option.to, customer) - cost(from, customer);
    excess[from] -= demands[customer], excess[option.to] += demands[customer];
    homes[customer] = option.to, option.to = from, frozen[customer] = until;
  }

  void list_options(int step) {
    for (auto& some : leaving) some.clear();
    for (int number = 0; number < int(options.size()); number++) {
      const int customer = options[number].customer, to = options[number].to, from = homes[customer];
      const real demand = demands[customer], extra = cost(to, customer) - cost(from, customer);
      if (frozen[customer] <= step)
        leaving[from].push_back({customer, to, from, number, demand, extra, extra + fine(to, demand)});
    }
  }

  // The best move: one customer's, perhaps with a second that makes room for it.
  void move(int step) {
    list_options(step);
    real least = INF;
    int best = -1, follower = -1;
    for (const auto& some : leaving)
      for (const Option& first : some) {
        const real relief = fine(first.from, -first.demand);
        if (first.arrival + relief < least) least = first.arrival + relief, best = first.number, follower = -1;
        for (const Option& second : leaving[first.to]) {
          const real ends = second.to == first.from ? second.change + fine(first.from, second.demand - first.demand)
                                                    : second.arrival + relief;
          const real total = first.change + fine(first.to, first.demand - second.demand) + ends;
          if (total < least) least = total, best = first.number, follower = second.number;
        }
      }
    for (const int number : {best, follower})
      if (number >= 0) take(number, step + 2 + step * 7 % 11);
  }

  // Returns whether all loads fit.
  bool adjust_fines() {
    bool fits = true;
    for (int center = 0; center < count; center++)
      if (excess[center] > OVERLOAD * capacities[center]) fines[center] *= STRICTER, fits = false;
    for (int center = 0; center < count && fits; center++)
      fines[center] = max(fines[center] * LAXER, LAXEST * first_fines[center]);
    return fits;
  }

public:
  // An option is a place in the table of costs, or -1.
  Tabu(const Centers& centers, const int64* start, const int64* places, int width, const real* fines)
      : Centers(centers), first_fines(fines), leaving(count), homes(start, start + customers), frozen(customers),
        excess(count), fines(fines, fines + count) {
    for (int place = 0; place < width; place++)
      if (places[place] >= 0) options.push_back({int(places[place] % customers), int(places[place] / customers)});
    for (int customer = 0; customer < customers; customer++) excess[homes[customer]] += demands[customer];
    for (int center = 0; center < count; center++) excess[center] -= capacities[center];
  }

  // Leaves the best assignment that fits in `best`. Returns its change of cost, or infinity.
  real search(int64* best, int steps, double deadline) {
    real least = INF;
    for (int step = 0;; step++) {
      if (adjust_fines() && change < least) least = change, std::copy(homes.begin(), homes.end(), best);
      if (step == steps || (step % 16 == 15 && now() > deadline)) return least;
      move(step);
    }
  }
};
