// The CUDA back end: `lanes` is one thread's number, a warp shares a row, and a block does a job. cpu.h defines the
// same names, and says what they mean. Code outside these loops is run by every thread alike, and only reads.

#define INLINE __forceinline__
#define OUT_OF_LINE __noinline__
#define INFINITE real(__int_as_float(0x7f800000))
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(count) PRAGMA(unroll count)
#define ENTRY(Arguments) extern "C" __global__ void __launch_bounds__(BLOCK_THREADS) entry(const Arguments launch)

constexpr int WARP = 32;
constexpr int TEAM_LANES = BLOCK_THREADS;
using lanes = real;

INLINE lanes splat(real number) { return number; }
INLINE lanes load(const real* address) { return *address; }
INLINE void store(real* address, lanes number) { *address = number; }
INLINE lanes sealed(lanes number) { return number; }
INLINE double times(double first, double second) { return __dmul_rn(first, second); }
INLINE float times(float first, float second) { return __fmul_rn(first, second); }
INLINE lanes to_float32(lanes x) { return float(x); }

// The first barrier lets slower threads finish reading what the loop overwrites.
template <class Body> INLINE void in_parallel(int first, int count, int step, Body body) {
  __syncthreads();
  for (int index = first; index < count; index += step) body(index);
  __syncthreads();
}

template <class Body> INLINE void for_each(int count, Body body) {
  in_parallel(threadIdx.x, count, BLOCK_THREADS, body);
}

template <class Term> INLINE real sum_each(real* scratch, int count, Term term) {
  for_each(1, [&](int) { *scratch = 0; });
  real sum = 0;
  for (int index = threadIdx.x; index < count; index += BLOCK_THREADS) sum += term(index);
  if (sum != 0) atomicAdd(scratch, sum);
  __syncthreads();
  return *scratch;
}

// Numbers that are not negative are ordered as their bits are.
template <class Number> INLINE Number add_to(Number& place, Number number) { return atomicAdd(&place, number); }
INLINE void raise_to(int& place, int number) { atomicMax(&place, number); }
INLINE void raise_to(float& place, float number) { atomicMax((int*)&place, __float_as_int(number)); }
INLINE void raise_to(double& place, double number) { atomicMax((whole*)&place, __double_as_longlong(number)); }
INLINE void lower_to(int& place, int number) { atomicMin(&place, number); }

template <class Body> INLINE void for_lanes(int count, Body body) { for_each(count, body); }

template <class Body> INLINE void for_rows(int count, Body body) {
  in_parallel(threadIdx.x / WARP, count, BLOCK_THREADS / WARP, body);
}

template <class Body> INLINE void for_coordinates(Body body) {
  for (int coordinate = threadIdx.x % WARP; coordinate < DIM; coordinate += WARP) body(coordinate);
}

template <class Term> INLINE void sum_coordinates(real& total, Term term) {
  real sum = 0;
  for_coordinates([&](int coordinate) { sum += term(coordinate); });
  for (int distance = WARP / 2; distance > 0; distance /= 2) sum += __shfl_xor_sync(~0u, sum, distance);
  if (threadIdx.x % WARP == 0) total = sum;
}

INLINE lanes coordinate_numbers(int first) { return first; }

template <class Body> INLINE void for_jobs(whole jobs, whole workers, Body body) {
  for (whole job = blockIdx.x; job < jobs; job += workers) body(job, blockIdx.x);
}

// The threads' slots are interleaved, so that a warp reads neighboring addresses.
struct Slots {
  real* first;
  INLINE real& operator[](int slot) const { return first[slot * BLOCK_THREADS]; }
  INLINE Slots operator+(int slot) const { return {first + slot * BLOCK_THREADS}; }
};

template <class Function>
INLINE void for_points(const real* points, real* values, int count, real* scratch, Function function) {
  const Slots slots{scratch + threadIdx.x};
  for_each(count, [&](int point) {
    for (int coordinate = 0; coordinate < DIM; coordinate++) slots[coordinate] = points[point * STRIDE + coordinate];
    values[point] = function(slots);
  });
}
