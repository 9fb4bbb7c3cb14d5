// An upper limit on the earnings of all sites in a small cell, from one pass over the customers. It heeds no capacity.
//
// A distance is convex in the site's place, so it is no less than its tangent at the cell's middle. A customer's profit
// is then at most a hinge over that tangent, and within the cell a hinge lies below its chord. The sum of these chords
// is a plane, whose excess over the true earnings falls with the squared_length of the cell's size.
#pragma once
#include "location/bound/market.h"

struct Cell {
  Place middle;
  real radius = 0;

  INLINE Cell(const Market& market, const int64* sites, int size) {
    for (int axis = 0; axis < 3; axis++) {
      const real* along = market.site_places + axis * market.sites;
      real low = INF, high = -INF;
      for (int site = 0; site < size; site++) low = min(low, along[sites[site]]), high = max(high, along[sites[site]]);
      middle.axes[axis] = (low + high) / 2;
    }
    for (int site = 0; site < size; site++) {
      real squared_length = 0;
      for (int axis = 0; axis < 3; axis++)
        squared_length += square(market.place_of(sites[site]).axes[axis] - middle.axes[axis]);
      radius = max(radius, sqrt(squared_length) * (1 + 1e-9));
    }
  }
};

// Returns the pairs that it visited.
CPU_NOINLINE int64 limit_earnings(const Market& market, const Horizon& horizon, const int64* sites, int size,
                                  real* limits) {
  const Cell cell(market, sites, size);
  vreal height = {}, slopes[3] = {};
  int64 tiles = 0;
  horizon.for_tiles(market, cell.middle, cell.radius, [&](int first) {
    const vreal squared_length = market.squared_chord(first, cell.middle), weight = load(market.weights + first);
    const auto is_seen = squared_length <= square(load(horizon.chords + first) + cell.radius);
    if (!any(is_seen)) return;
    const vreal chord = sqrt(squared_length);
    vreal distance = chord - real(market.floored), steepness = splat(1);
    if (market.sphere) {
      const vreal touching = min(chord, splat(1.99)); // at the antipode, the tangent is upright
      steepness = market.sphere / sqrt(1 - square(touching) / 4);
      distance = market.arc(touching) + steepness * (chord - touching);
    }
    const vreal leeway = steepness * cell.radius, shortest = distance - leeway;
    const vreal best = load(horizon.limits + first) - weight * market.tariff(shortest);
    const vreal span = 2 * market.travel * weight * leeway;
    const vreal highest = is_seen ? max(best, splat(0)) : splat(0), fall = min(highest, span);
    height += highest - fall / 2;
    const vreal slope = fall / max(2 * cell.radius * chord, splat(1e-300));
    for (int axis = 0; axis < 3; axis++)
      slopes[axis] += chord * cell.radius > 0 ? slope * market.offset(first, cell.middle, axis) : splat(0);
    tiles++;
  });
  const real base = horizontal_sum(height),
             tilt[] = {horizontal_sum(slopes[0]), horizontal_sum(slopes[1]), horizontal_sum(slopes[2])};
  for (int site = 0; site < size; site++) {
    limits[site] = base * (1 + 1e-9);
    for (int axis = 0; axis < 3; axis++)
      limits[site] += tilt[axis] * (market.place_of(sites[site]).axes[axis] - cell.middle.axes[axis]);
  }
  return 8 * WIDTH * tiles + market.customers / market.patch;
}
