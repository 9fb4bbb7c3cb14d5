// Upper bounds on the subproblems' values of all sites in a cell, from one pass over the customers. It ignores
// capacities.
//
// A distance is convex in the site's place, so it is no less than its tangent at the cell's middle. A customer's gain
// is then at most a hinge over that tangent, and within the cell a hinge lies below its chord. The sum of these chords
// is a plane in the site's place and unit cost, whose excess over the true value falls with the square of the cell's
// size.
#pragma once
#include "location/bound/instance.h"

struct Cell {
  Place middle;
  real radius = 0;
  real least_unit_cost = INF, most_unit_cost = 0;

  INLINE Cell(const Instance& data, const int64* sites, int size) {
    for (int axis = 0; axis < 3; axis++) {
      const real* along = data.site_places + axis * data.sites;
      real low = INF;
      real high = -INF;
      for (int site = 0; site < size; site++) low = min(low, along[sites[site]]), high = max(high, along[sites[site]]);
      middle.axes[axis] = (low + high) / 2;
    }
    for (int site = 0; site < size; site++) {
      real squared_length = 0;
      for (int axis = 0; axis < 3; axis++)
        squared_length += square(data.place_of(sites[site]).axes[axis] - middle.axes[axis]);
      radius = max(radius, sqrt(squared_length) * (1 + 1e-9));
      least_unit_cost = min(least_unit_cost, data.unit_cost_of(sites[site]));
      most_unit_cost = max(most_unit_cost, data.unit_cost_of(sites[site]));
    }
  }
};

// Returns the pairs that it visited.
CPU_NOINLINE int64 bound_values(const Instance& data, const Radii& radii, const int64* sites, int size, real* limits) {
  const Cell cell(data, sites, size);
  vreal height = {};
  vreal slopes[3] = {};
  vreal unit_cost_slope = {};
  int64 tiles = 0;
  const real reach = cell.radius - data.chord_of(cell.least_unit_cost);
  radii.for_tiles(data, cell.middle, reach, [&](int first) {
    const vreal squared_length = data.squared_chord(first, cell.middle);
    const vreal weight = load(data.weights + first);
    const auto is_seen = squared_length <= square(max(load(radii.chords + first) + reach, splat(0)));
    if (!any(is_seen)) return;
    const vreal chord = sqrt(squared_length);
    vreal distance = chord - real(data.floored);
    vreal steepness = splat(1);
    if (data.sphere) {
      const vreal touching = min(chord, splat(1.99)); // at the antipode, the tangent is upright
      steepness = data.sphere / sqrt(1 - square(touching) / 4);
      distance = data.arc(touching) + steepness * (chord - touching);
    }
    const vreal margin = steepness * cell.radius;
    const vreal shortest = distance - margin;
    const vreal best = load(radii.limits + first) - weight * (data.cost_of(shortest) + cell.least_unit_cost);
    const vreal span = 2 * data.rate * margin + (cell.most_unit_cost - cell.least_unit_cost); // of a trip's cost
    const vreal highest = is_seen ? max(best, splat(0)) : splat(0);
    const vreal fall = min(highest / max(span, splat(1e-300)), weight); // of the chord, for each unit of that cost
    height += highest - fall * data.rate * margin;
    unit_cost_slope += fall;
    const vreal slope = fall * data.rate * steepness / max(chord, splat(1e-300));
    for (int axis = 0; axis < 3; axis++)
      slopes[axis] += chord * cell.radius > 0 ? slope * data.offset(first, cell.middle, axis) : splat(0);
    tiles++;
  });
  const real base = horizontal_sum(height),
             tilt[] = {horizontal_sum(slopes[0]), horizontal_sum(slopes[1]), horizontal_sum(slopes[2])};
  for (int site = 0; site < size; site++) {
    limits[site] =
        base * (1 + 1e-9) - horizontal_sum(unit_cost_slope) * (data.unit_cost_of(sites[site]) - cell.least_unit_cost);
    for (int axis = 0; axis < 3; axis++)
      limits[site] += tilt[axis] * (data.place_of(sites[site]).axes[axis] - cell.middle.axes[axis]);
  }
  return 8 * WIDTH * tiles + data.customers / data.patch;
}
