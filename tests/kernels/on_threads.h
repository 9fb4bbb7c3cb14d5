// Just enough of CUDA to run a kernel's very source on host threads: a thread for each of a block's, block by block.

#include <math.h>
#include <pthread.h>

#define __forceinline__ inline
#define __noinline__
#define __global__
#define __launch_bounds__(threads)

namespace block {
constexpr int THREADS = 128, WARP = 32;
static pthread_barrier_t all, warps[THREADS / WARP];
static double shuffled[THREADS];
} // namespace block

static thread_local struct {
  int x;
} threadIdx, blockIdx;

inline void __syncthreads() { pthread_barrier_wait(&block::all); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __float_as_int(float number) { return __builtin_bit_cast(int, number); }
inline long long __double_as_longlong(double number) { return __builtin_bit_cast(long long, number); }
inline double __dmul_rn(double first, double second) { return first * second; }
inline float __fmul_rn(float first, float second) { return first * second; }

inline double __shfl_xor_sync(unsigned, double number, int distance) {
  pthread_barrier_t* warp = &block::warps[threadIdx.x / block::WARP];
  block::shuffled[threadIdx.x] = number;
  pthread_barrier_wait(warp);
  number = block::shuffled[threadIdx.x ^ distance];
  pthread_barrier_wait(warp);
  return number;
}

template <class Number, class Change> Number update(Number* place, Change change) {
  Number before, after;
  __atomic_load(place, &before, __ATOMIC_RELAXED);
  do after = change(before);
  while (!__atomic_compare_exchange(place, &before, &after, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  return before;
}

template <class Number> Number atomicAdd(Number* place, Number number) {
  return update(place, [&](Number before) { return before + number; });
}
template <class Number> Number atomicMax(Number* place, Number number) {
  return update(place, [&](Number before) { return before > number ? before : number; });
}
template <class Number> Number atomicMin(Number* place, Number number) {
  return update(place, [&](Number before) { return before < number ? before : number; });
}

template <class Arguments> void launch_blocks(void (*kernel)(Arguments), const void* arguments, int blocks) {
  struct Thread {
    void (*kernel)(Arguments);
    const Arguments* arguments;
    int index, block;
    pthread_t handle;
  } threads[block::THREADS];
  auto start = [](void* given) -> void* {
    const Thread& thread = *static_cast<Thread*>(given);
    threadIdx.x = thread.index, blockIdx.x = thread.block;
    thread.kernel(*thread.arguments);
    return nullptr;
  };
  pthread_barrier_init(&block::all, nullptr, block::THREADS);
  for (auto& warp : block::warps) pthread_barrier_init(&warp, nullptr, block::WARP);
  for (int number = 0; number < blocks; number++) {
    for (int index = 0; index < block::THREADS; index++) {
      threads[index] = {kernel, static_cast<const Arguments*>(arguments), index, number, {}};
      pthread_create(&threads[index].handle, nullptr, start, &threads[index]);
    }
    for (Thread& thread : threads) pthread_join(thread.handle, nullptr);
  }
}
