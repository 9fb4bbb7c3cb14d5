// One set of centers, and the customers.
#pragma once
#include "location/host.h"

struct Centers {
  int64 count, customers;
  const real *costs, *demands; // [count, customers] and [customers]

  INLINE real cost(int center, int customer) const { return costs[center * customers + customer]; }
  INLINE Centers of_set(int64 set) const {
    return {count, customers, costs + set * count * customers, demands + set * customers};
  }
};
