// Sharing the jobs of a launch among threads.
#pragma once
#include "cpu/simd.h"

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)

// Declared here, since <windows.h> takes seconds to read, and defines macros such as `min` and `near`.
extern "C" void* CreateThread(void*, uint64, void* (*start)(void*), void* task, unsigned long, unsigned long*);
extern "C" unsigned long WaitForSingleObject(void* handle, unsigned long milliseconds);
extern "C" int CloseHandle(void* handle);

using Thread = void*;
INLINE bool start_thread(Thread& thread, void* (*start)(void*), void* task) {
  return (thread = CreateThread(nullptr, 0, start, task, 0, nullptr));
}
INLINE void join_thread(Thread thread) {
  WaitForSingleObject(thread, ~0ul);
  CloseHandle(thread);
}
#else
#include <pthread.h>
#define EXPORT extern "C" __attribute__((visibility("default")))

using Thread = pthread_t;
INLINE bool start_thread(Thread& thread, void* (*start)(void*), void* task) {
  return pthread_create(&thread, nullptr, start, task) == 0;
}
INLINE void join_thread(Thread thread) { pthread_join(thread, nullptr); }
#endif

#define ENTRY EXPORT void entry(const Launch& launch)

// torch's OpenMP threads spin for some milliseconds after each of its operations, and would take cores from new
// threads. So where `GOMP_parallel` is given, the jobs run on those threads.
using OpenmpParallel = void (*)(void (*start)(void*), void* task, unsigned threads, unsigned flags);
static OpenmpParallel openmp_parallel = nullptr;
EXPORT void share_threads(OpenmpParallel parallel) { openmp_parallel = parallel; }

// Calls `body(job, worker)` for every job. A thread that cannot be started leaves its share to the others.
template <class Body> INLINE void for_jobs(int64 jobs, int64 workers, Body body) {
  int64 next_job = 0;
  int64 next_worker = 0;
  auto work = [&] {
    const int64 worker = __atomic_fetch_add(&next_worker, 1, __ATOMIC_RELAXED);
    if (worker >= max<int64>(workers, 1)) return; // OpenMP's team may be larger
    for (int64 job; (job = __atomic_fetch_add(&next_job, 1, __ATOMIC_RELAXED)) < jobs;) body(job, worker);
  };
  auto start = [](void* task) NOINLINE -> void* {
    (*static_cast<decltype(work)*>(task))();
    return nullptr;
  };
  static constexpr auto start_of_team = +start;
  if (workers > 1 && openmp_parallel) return openmp_parallel([](void* task) { start_of_team(task); }, &work, 0, 0);
  Thread threads[MAX_THREADS];
  int started = 0;
  while (started < workers - 1 && start_thread(threads[started], start, &work)) started++;
  start(&work);
  while (started > 0) join_thread(threads[--started]);
}
