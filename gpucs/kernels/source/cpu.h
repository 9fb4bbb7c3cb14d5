// The CPU back end: `lanes` is a SIMD vector, and one thread does a whole job. cuda.h defines the same names.

#include <pthread.h>
#include <utility>

#define INLINE inline __attribute__((always_inline))
#define OUT_OF_LINE __attribute__((noinline, flatten))
#define INFINITE real(__builtin_inf())
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(count) PRAGMA(GCC unroll count)
#define ENTRY(Arguments) extern "C" void entry(const Arguments& launch)

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif
constexpr int WIDTH = VECTOR_BYTES / sizeof(real);
constexpr int TEAM_LANES = WIDTH; // the points that the workers of one job evaluate at a time

typedef real lanes __attribute__((vector_size(VECTOR_BYTES)));
typedef real unaligned_lanes __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real))));
using EachLane = std::make_integer_sequence<int, WIDTH>;

INLINE lanes splat(real number) { return number - lanes{}; }
INLINE lanes load(const real* address) { return *reinterpret_cast<const unaligned_lanes*>(address); }
INLINE void store(real* address, lanes numbers) { *reinterpret_cast<unaligned_lanes*>(address) = numbers; }

// Hides from the compiler how a number came about. GCC takes exponential time to simplify a chain of choices.
template <class Number> INLINE Number sealed(Number number) {
#if defined(__x86_64__)
  asm("" : "+v"(number));
#elif defined(__aarch64__)
  asm("" : "+w"(number));
#else
  asm("" : "+m"(number));
#endif
  return number;
}

// A product that is rounded before it is used, as torch's is. A fused a * b - a * b need not be 0.
template <class Number> INLINE Number times(Number first, Number second) { return sealed(first * second); }

// The loops of a job. Their iterations must not depend on each other, since on CUDA they run at once.

template <class Body> INLINE void for_each(int count, Body body) {
  for (int index = 0; index < count; index++) body(index);
}

template <class Body> INLINE void for_rows(int count, Body body) { for_each(count, body); }

// The sum of `term` below `count`. CUDA adds it up in `scratch`.
template <class Term> INLINE real sum_each(real*, int count, Term term) {
  real sum = 0;
  for (int index = 0; index < count; index++) sum += term(index);
  return sum;
}

// Within `for_each`: updates of a place that other iterations update too. `add_to` returns what was there before.
// `raise_to` needs real numbers of which at most one is negative.
template <class Number> INLINE Number add_to(Number& place, Number number) {
  return std::exchange(place, place + number);
}
template <class Number> INLINE void raise_to(Number& place, Number number) { place = number > place ? number : place; }
INLINE void lower_to(int& place, int number) { place = number < place ? number : place; }

// `body` gets the first index of each vector. The last vector may reach past `count`.
template <class Body> INLINE void for_lanes(int count, Body body) {
  for (int index = 0; index < count; index += WIDTH) body(index);
}

// Within `for_rows`: `body` gets the first coordinate of each vector of a row.
template <class Body> INLINE void for_coordinates(Body body) {
  UNROLL(4)
  for (int coordinate = 0; coordinate < DIM; coordinate += WIDTH) body(coordinate);
}

// Within `for_rows`: writes the sum of `term` over a row.
template <class Term> INLINE void sum_coordinates(real& total, Term term) {
  lanes sums = {};
  for_coordinates([&](int coordinate) { sums += term(coordinate); });
  real sum = 0;
  for (int lane = 0; lane < WIDTH; lane++) sum += sums[lane];
  total = sum;
}

template <int... lane> INLINE lanes lane_numbers(std::integer_sequence<int, lane...>) { return lanes{real(lane)...}; }
INLINE lanes coordinate_numbers(int first) { return lane_numbers(EachLane{}) + real(first); }

// Calls `body(job, worker)` for every job. A thread that cannot be started leaves its share to the others.
template <class Body> INLINE void for_jobs(whole jobs, whole workers, Body body) {
  whole next_job = 0, next_worker = 0;
  auto work = [&] {
    const whole worker = __atomic_fetch_add(&next_worker, 1, __ATOMIC_RELAXED);
    for (whole job; (job = __atomic_fetch_add(&next_job, 1, __ATOMIC_RELAXED)) < jobs;) body(job, worker);
  };
  auto start = [](void* task) OUT_OF_LINE -> void* { return (*static_cast<decltype(work)*>(task))(), nullptr; };
  pthread_t threads[MOST_THREADS];
  int started = 0;
  while (started < workers - 1 && pthread_create(&threads[started], nullptr, start, &work) == 0) started++;
  start(&work);
  while (started > 0) pthread_join(threads[--started], nullptr);
}

// In an objective, each lane is a point. Its coordinates and what it computes from them are kept in slots.
using Slots = lanes*;

template <int distance, int... lane>
INLINE void exchange(lanes& upper, lanes& lower, std::integer_sequence<int, lane...>) {
  const lanes first = upper, second = lower;
  upper = lanes{(lane & distance ? second[lane ^ distance] : first[lane])...};
  lower = lanes{(lane & distance ? second[lane] : first[lane ^ distance])...};
}

template <int distance = WIDTH / 2> INLINE void transpose(lanes (&square)[WIDTH]) {
  UNROLL(16)
  for (int row = 0; row < WIDTH; row++)
    if (!(row & distance)) exchange<distance>(square[row], square[row + distance], EachLane{});
  if constexpr (distance > 1) transpose<distance / 2>(square);
}

// Puts the coordinates of each point in the first slots, and writes what `function` makes of them to `values`.
template <class Function>
INLINE void for_points(const real* points, real* values, int count, real* scratch, Function function) {
  const Slots slots = reinterpret_cast<Slots>(scratch);
  for (int first = 0; first < count; first += WIDTH, points += WIDTH * STRIDE) {
    const int last = count - first < WIDTH ? count - first - 1 : WIDTH - 1; // spare lanes repeat the last point
    const real* rows[WIDTH];
    UNROLL(16)
    for (int lane = 0; lane < WIDTH; lane++) rows[lane] = points + (lane < last ? lane : last) * STRIDE;
    for (int coordinate = 0; coordinate < DIM; coordinate += WIDTH) {
      lanes square[WIDTH];
      UNROLL(16)
      for (int lane = 0; lane < WIDTH; lane++) square[lane] = load(rows[lane] + coordinate);
      transpose(square);
      UNROLL(16)
      for (int lane = 0; lane < WIDTH; lane++) slots[coordinate + lane] = square[lane];
    }
    const lanes found = function(slots);
    if (last == WIDTH - 1)
      store(values + first, found);
    else
      for (int lane = 0; lane <= last; lane++) values[first + lane] = found[lane];
  }
}
