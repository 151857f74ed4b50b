// A small thread pool for memory-bound kernels.
#pragma once

#include <cstddef>

namespace rqnbm {

using Task = void (*)(const void* context, std::size_t index);

// Runs task(context, i) for each i < count and returns when all are done. The caller works too and
// takes whatever the pool has not started, so a busy machine costs little. Tasks must not throw.
void run_tasks(std::size_t count, Task task, const void* context);

template <class Body>
void parallel_for(std::size_t count, const Body& body) {
  run_tasks(
      count,
      [](const void* context, std::size_t index) { (*static_cast<const Body*>(context))(index); },
      &body);
}

// The most threads to use now: that of BLAS where it tells, so that one setting rules both.
std::size_t thread_limit();

// `limit` returns the number of threads that BLAS is allowed.
void follow_thread_limit(int (*limit)());

// Uses no more threads than whole `cores`, since a spinning one spends a container's quota too.
void respect_cpu_quota(double cores);

}  // namespace rqnbm
