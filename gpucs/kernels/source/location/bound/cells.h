// An upper limit on the earnings of all sites in a small cell, from one pass over the customers. It heeds no capacity.
//
// A distance is convex in the site's place, so it is no less than its tangent at the cell's middle. A customer's profit
// is then at most a hinge over that tangent, and within the cell a hinge lies below its chord. The sum of these chords
// is a plane, whose excess over the true earnings falls with the square of the cell's size.

struct Cell {
  Place middle;
  real radius = 0;

  INLINE Cell(const Market& market, const whole* sites, int size) {
    for (int axis = 0; axis < 3; axis++) {
      const real* along = market.site_places + axis * market.sites;
      real low = INFINITE, high = -INFINITE;
      for (int site = 0; site < size; site++)
        low = smaller(low, along[sites[site]]), high = larger(high, along[sites[site]]);
      middle.axes[axis] = (low + high) / 2;
    }
    for (int site = 0; site < size; site++) {
      real square = 0;
      for (int axis = 0; axis < 3; axis++)
        square += squared(market.place_of(sites[site]).axes[axis] - middle.axes[axis]);
      radius = larger(radius, sqrt(square) * (1 + 1e-9));
    }
  }
};

// Returns the pairs that it visited.
OUT_OF_LINE whole limit_earnings(const Market& market, const Horizon& horizon, const whole* sites, int size,
                                 real* limits) {
  const Cell cell(market, sites, size);
  lanes height = {}, slopes[3] = {};
  whole tiles = 0;
  horizon.for_tiles(market, cell.middle, cell.radius, [&](int first) {
    const lanes square = market.squared_chord(first, cell.middle), weight = load(market.weights + first);
    const auto is_seen = square <= squared(load(horizon.chords + first) + cell.radius);
    if (!any(is_seen)) return;
    const lanes chord = sqrt(square);
    lanes distance = chord - real(market.floored), steepness = splat(1);
    if (market.sphere) {
      const lanes touching = smaller(chord, splat(1.99)); // at the antipode, the tangent is upright
      steepness = market.sphere / sqrt(1 - squared(touching) / 4);
      distance = market.arc(touching) + steepness * (chord - touching);
    }
    const lanes leeway = steepness * cell.radius, shortest = distance - leeway;
    const lanes best = load(horizon.limits + first) - weight * market.tariff(shortest);
    const lanes span = 2 * market.travel * weight * leeway;
    const lanes highest = is_seen ? larger(best, splat(0)) : splat(0), fall = smaller(highest, span);
    height += highest - fall / 2;
    const lanes slope = fall / larger(2 * cell.radius * chord, splat(1e-300));
    for (int axis = 0; axis < 3; axis++)
      slopes[axis] += chord * cell.radius > 0 ? slope * market.offset(first, cell.middle, axis) : splat(0);
    tiles++;
  });
  const real base = sum_of(height), tilt[] = {sum_of(slopes[0]), sum_of(slopes[1]), sum_of(slopes[2])};
  for (int site = 0; site < size; site++) {
    limits[site] = base * (1 + 1e-9);
    for (int axis = 0; axis < 3; axis++)
      limits[site] += tilt[axis] * (market.place_of(sites[site]).axes[axis] - cell.middle.axes[axis]);
  }
  return 8 * WIDTH * tiles + market.customers / market.patch;
}
