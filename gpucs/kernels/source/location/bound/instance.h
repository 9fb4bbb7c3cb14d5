// The customers and sites, and the costs between them: its reference is `Problem.pairs`. A tile is a vector of
// customers.
#pragma once
#include "location/host.h"

struct Place {
  real axes[3];
};

struct Instance {
  int64 customers, patch;                 // they lie in patches of so many neighbors
  const real *weights, *demands, *places; // places are [3, customers], and absent where there is a table
  int64 sites;
  const real *site_places, *table, *capacities; // [3, sites], [sites, customers] and [sites]
  const real* unit_costs;                       // [sites], or absent
  int64 splits;                                 // whether a site may serve part of a customer that is too large for it
  real sphere;                                  // its radius, or 0 on a plane
  int64 floored;
  real rate, radius, surcharge, max_distance;

  INLINE Place place_of(int64 site) const {
    return {site_places[site], site_places[sites + site], site_places[2 * sites + site]};
  }

  INLINE vreal offset(int first, const Place& place, int axis) const {
    return load(places + axis * customers + first) - place.axes[axis];
  }

  // Rounded as NumPy's is, so that both agree on which side of a limit a trip lies.
  INLINE vreal squared_chord(int first, const Place& place) const {
    const vreal x = offset(first, place, 0);
    const vreal y = offset(first, place, 1);
    const vreal z = offset(first, place, 2);
    return multiply(x, x) + multiply(y, y) + multiply(z, z);
  }

  // A little short, since libraries differ in the last digits of an arcsine.
  INLINE vreal arc(vreal chord) const { return (2 - 1e-14) * sphere * asin(min(chord / 2, splat(1))); }

  INLINE real unit_cost_of(int64 site) const { return unit_costs ? unit_costs[site] : 0; }

  // By so much a unit cost shortens the radius within which a site is of use. The radii are cut at the longest allowed
  // distance, or at that of a surcharge, and then nothing may be taken off.
  INLINE real chord_of(real unit_cost) const {
    return rate > 0 && max_distance == INF && !surcharge ? unit_cost / rate / (sphere ? sphere : 1) : 0;
  }

  INLINE vreal cost_of(vreal distance) const {
    return rate * distance + (distance > radius ? splat(surcharge) : splat(0));
  }
};

// For each customer, the radius beyond which no site costs less than its limit.
struct Radii {
  const real *limits, *chords; // [customers]: as a cost, and in a straight line
  const real* boxes;           // [6, patches]: the low and the high corner of a patch's radii

  // Calls `body` with the first customer of each tile whose radii may come within `margin` of `place`.
  template <class Body> INLINE void for_tiles(const Instance& data, const Place& place, real margin, Body body) const {
    const int patches = (data.customers + data.patch - 1) / data.patch;
    for (int patch = 0; patch < patches; patch++) {
      bool is_near = true;
      for (int axis = 0; axis < 3 && is_near; axis++)
        is_near = (boxes[axis * patches + patch] <= place.axes[axis] + margin) &
                  (boxes[(3 + axis) * patches + patch] >= place.axes[axis] - margin);
      const int end = is_near ? min(data.customers, (patch + 1) * data.patch) : 0;
      for (int first = patch * data.patch; first < end; first += WIDTH) body(first);
    }
  }
};

// The tiles in which one site costs some customer less than its limit.
struct SparseColumn {
  std::vector<int> firsts;
  std::vector<vreal> costs;

  INLINE int size() const { return firsts.size(); }

  CPU_NOINLINE void make(const Instance& data, const Radii& radii, int64 site) {
    firsts.clear(), costs.clear();
    const real unit_cost = data.unit_cost_of(site);
    auto offer = [&](int first, vreal distance) {
      const vreal cost = (data.cost_of(distance) + unit_cost) * load(data.weights + first);
      auto is_wanted = (distance <= data.max_distance) & (cost < load(radii.limits + first));
      if (data.capacities && !data.splits) is_wanted &= load(data.demands + first) <= data.capacities[site];
      if (any(is_wanted)) firsts.push_back(first), costs.push_back(is_wanted ? cost : splat(INF));
    };
    if (data.table) {
      const real* row = data.table + site * data.customers;
      return for_vectors(data.customers, [&](int first) { offer(first, load(row + first)); });
    }
    const Place place = data.place_of(site);
    const real margin = -data.chord_of(unit_cost);
    radii.for_tiles(data, place, margin, [&](int first) {
      const vreal squared_length = data.squared_chord(first, place);
      if (!any(squared_length <= square(max(load(radii.chords + first) + margin, splat(0))))) return;
      const vreal chord = sqrt(squared_length);
      offer(first, data.sphere ? data.arc(chord) : data.floored ? floor(chord) : chord);
    });
  }
};
