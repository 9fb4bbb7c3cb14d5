// One set of centers with capacities, and the customers.
#pragma once
#include "location/host.h"

struct Centers {
  int64 count, customers;
  const real *costs, *capacities, *demands; // [count, customers], [count] and [customers]

  INLINE real cost(int center, int customer) const { return costs[center * customers + customer]; }
  INLINE Centers of_set(int64 set) const {
    return {count, customers, costs + set * count * customers, capacities + set * count, demands};
  }
};
