// The transportation problem, by successive shortest paths: its reference is search/transport.py.
#pragma once
#include "generated/constants.h"
#include "location/assignment/centers.h"

class Transport : Centers {
  static constexpr int STALE = -1;

  // The cheapest move of a unit of demand from one center to another.
  struct Move {
    real rate;
    int customer = STALE;
  };

  struct Leg {
    int customer, from, to;
  };

  const real* capacities;
  real *amounts, *duals; // [count, customers] and [count]
  std::vector<std::vector<int>> members;
  std::vector<Move> moves; // [from, to]
  std::vector<Leg> path;
  std::vector<real> residuals, distances;
  std::vector<int> previous, is_reached;

  INLINE real& amount(int center, int customer) const { return amounts[center * customers + customer]; }

  INLINE void offer(Move& move, int from, int to, int customer) const {
    const real rate = (cost(to, customer) - cost(from, customer)) / demands[customer];
    if (rate < move.rate) move = {rate, customer};
  }

  INLINE const Move& best_move(int from, int to) {
    Move& move = moves[from * count + to];
    if (move.customer == STALE) {
      move = {INF, int(customers)};
      for (const int customer : members[from]) offer(move, from, to, customer);
    }
    return move;
  }

  void shift(int customer, int from, int to, real moved) {
    if (amount(to, customer) == 0) {
      members[to].push_back(customer);
      for (int other = 0; other < count; other++)
        if (Move& move = moves[to * count + other]; move.customer != STALE) offer(move, to, other, customer);
    }
    amount(to, customer) += moved;
    if ((amount(from, customer) -= moved) > 0) return;
    *std::find(members[from].begin(), members[from].end(), customer) = members[from].back();
    members[from].pop_back();
    for (int other = 0; other < count; other++)
      if (Move& move = moves[from * count + other]; move.customer == customer) move.customer = STALE;
  }

  // Dijkstra's algorithm. Returns the nearest center with room, or -1. The duals of those on the way rise.
  int shortest_path(int source) {
    distances.assign(count, INF);
    is_reached.assign(count, false);
    distances[source] = 0;
    int from = source;
    while (residuals[from] <= TOLERANCE * capacities[from]) {
      is_reached[from] = true;
      int nearest = -1;
      real least = INF;
      for (int to = 0; to < count; to++) {
        if (is_reached[to]) continue;
        const real distance = distances[from] + max(best_move(from, to).rate + duals[to] - duals[from], real(0));
        if (distance < distances[to]) {
          distances[to] = distance;
          previous[to] = from;
        }
        if (distances[to] < least) {
          least = distances[to];
          nearest = to;
        }
      }
      if ((from = nearest) < 0) return -1;
    }
    for (int center = 0; center < count; center++)
      if (is_reached[center]) duals[center] += distances[from] - distances[center];
    return from;
  }

  void augment(int source, int sink) {
    path.clear();
    for (int to = sink; to != source; to = previous[to]) {
      const int customer = moves[previous[to] * count + to].customer;
      // A customer that only passes through a center skips it. Its amount there, however small, would limit every step.
      if (!path.empty() && path.back().customer == customer)
        path.back().from = previous[to];
      else
        path.push_back({customer, previous[to], to});
    }
    real moved = min(-residuals[source], residuals[sink]);
    for (const Leg& leg : path) moved = min(moved, amount(leg.from, leg.customer));
    for (const Leg& leg : path) shift(leg.customer, leg.from, leg.to, moved);
    residuals[source] += moved;
    residuals[sink] -= moved;
  }

  // Each customer goes where it pays least. Returns how many have nowhere to go.
  int start() {
    int lost = 0;
    std::fill(amounts, amounts + count * customers, 0);
    for (int customer = 0; customer < customers; customer++) {
      int best = 0;
      real least = INF;
      for (int center = 0; center < count; center++)
        if (const real paid = cost(center, customer) + duals[center] * demands[customer]; paid < least) {
          least = paid;
          best = center;
        }
      if (least == INF)
        lost++;
      else if (demands[customer] == 0)
        amount(best, customer) = 1;
      else {
        members[best].push_back(customer);
        amount(best, customer) = demands[customer];
        residuals[best] -= demands[customer];
      }
    }
    return lost;
  }

public:
  Transport(const Centers& centers, const real* capacities, real* fractions, real* duals)
      : Centers(centers), capacities(capacities), amounts(fractions), duals(duals), members(count),
        moves(count * count), residuals(capacities, capacities + count), previous(count) {}

  // Leaves x and the duals. Returns the customers with no center, plus the fraction of demand that has no room.
  real solve(double deadline) {
    real missing = start();
    real demand = 0;
    for (int customer = 0; customer < customers; customer++) demand += demands[customer];
    for (int source = 0, steps = 1; source < count; source++)
      for (; residuals[source] < -TOLERANCE * capacities[source]; steps++) {
        const bool must_stop = steps > MAX_PATHS * (customers + count) || (steps % 64 == 0 && now() > deadline);
        const int sink = must_stop ? -1 : shortest_path(source);
        if (sink < 0) {
          missing -= residuals[source] / demand;
          break;
        }
        augment(source, sink);
      }
    for (int center = 0; center < count; center++)
      for (const int customer : members[center]) amount(center, customer) /= demands[customer];
    return missing;
  }
};
