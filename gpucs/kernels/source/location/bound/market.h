// The customers and sites, and the costs between them: the twin of `Problem.pairs`. A tile is a vector of customers.

struct Place {
  real axes[3];
};

struct Market {
  whole customers, patch;                 // they lie in patches of so many neighbors
  const real *weights, *demands, *places; // places are [3, customers], and absent where there is a table
  whole sites;
  const real *site_places, *table, *capacities; // [3, sites], [sites, customers] and [sites]
  whole splits;                                 // whether a site may serve part of a customer that is too large for it
  real sphere;                                  // its radius, or 0 on a plane
  whole floored;
  real travel, radius, surcharge, max_distance;

  INLINE Place place_of(whole site) const {
    return {site_places[site], site_places[sites + site], site_places[2 * sites + site]};
  }

  INLINE lanes offset(int first, const Place& place, int axis) const {
    return load(places + axis * customers + first) - place.axes[axis];
  }

  // Rounded as NumPy's is, so that both agree on which side of a limit a trip lies.
  INLINE lanes squared_chord(int first, const Place& place) const {
    const lanes x = offset(first, place, 0), y = offset(first, place, 1), z = offset(first, place, 2);
    return times(x, x) + times(y, y) + times(z, z);
  }

  // A little short, since libraries differ in the last digits of an arcsine.
  INLINE lanes arc(lanes chord) const { return (2 - 1e-14) * sphere * asin(smaller(chord / 2, splat(1))); }

  INLINE lanes tariff(lanes distance) const {
    return travel * distance + (distance > radius ? splat(surcharge) : splat(0));
  }
};

INLINE real sum_of(lanes numbers) {
  UNROLL(4)
  for (int half = WIDTH / 2; half > 0; half /= 2) {
    UNROLL(8)
    for (int lane = 0; lane < half; lane++) numbers[lane] += numbers[lane + half];
  }
  return numbers[0];
}

// Whether a comparison holds in some lane.
template <class Mask> INLINE bool any(Mask mask) {
  whole found = 0;
  for (int lane = 0; lane < WIDTH; lane++) found |= mask[lane];
  return found;
}

// How far each customer looks for sites.
struct Horizon {
  const real *limits, *chords; // [customers]: as a cost, and in a straight line
  const real* boxes;           // [6, patches]: the low and the high corner of what a patch sees

  // Calls `body` with the first customer of each tile that may see something within `margin` of `place`.
  template <class Body> INLINE void for_tiles(const Market& market, const Place& place, real margin, Body body) const {
    const int patches = (market.customers + market.patch - 1) / market.patch;
    for (int patch = 0; patch < patches; patch++) {
      bool is_near = true;
      for (int axis = 0; axis < 3 && is_near; axis++)
        is_near = (boxes[axis * patches + patch] <= place.axes[axis] + margin) &
                  (boxes[(3 + axis) * patches + patch] >= place.axes[axis] - margin);
      const int end = is_near ? smaller(market.customers, (patch + 1) * market.patch) : 0;
      for (int first = patch * market.patch; first < end; first += WIDTH) body(first);
    }
  }
};

// The tiles in which one site costs some customer less than its limit.
struct Listing {
  std::vector<int> firsts;
  std::vector<lanes> costs;

  INLINE int size() const { return firsts.size(); }

  OUT_OF_LINE void make(const Market& market, const Horizon& horizon, whole site) {
    firsts.clear(), costs.clear();
    auto offer = [&](int first, lanes distance) {
      const lanes cost = market.tariff(distance) * load(market.weights + first);
      auto is_wanted = (distance <= market.max_distance) & (cost < load(horizon.limits + first));
      if (market.capacities && !market.splits) is_wanted &= load(market.demands + first) <= market.capacities[site];
      if (any(is_wanted)) firsts.push_back(first), costs.push_back(is_wanted ? cost : splat(INFINITE));
    };
    if (market.table) {
      const real* row = market.table + site * market.customers;
      return for_lanes(market.customers, [&](int first) { offer(first, load(row + first)); });
    }
    const Place place = market.place_of(site);
    horizon.for_tiles(market, place, 0, [&](int first) {
      const lanes square = market.squared_chord(first, place);
      if (!any(square <= squared(load(horizon.chords + first)))) return;
      const lanes chord = sqrt(square);
      offer(first, market.sphere ? market.arc(chord) : market.floored ? floor(chord) : chord);
    });
  }
};
