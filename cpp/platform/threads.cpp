#include "platform/threads.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

#include <algorithm>
#include <atomic>
#include <cfenv>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <system_error>
#include <thread>

#include "platform/system.hpp"

namespace rqnbm {
namespace {

using std::size_t;

// A few threads fill the memory bus; more only contend for it.
constexpr size_t kMaxThreads = 8;
// Long enough to bridge two kernels, short enough to leave the cores to an objective.
constexpr std::chrono::microseconds kSpinTime{200};

// The tasks that nobody has claimed.
struct alignas(8) Span {
  std::uint32_t first;
  std::uint32_t end;
};

// Tells the processor that this thread only waits.
void relax() {
#if defined(_MSC_VER) && defined(_M_ARM64)
  __yield();
#elif defined(_MSC_VER)
  _mm_pause();
#elif defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ __volatile__("yield");
#endif
}

// Polls, and now and then offers the core to another thread.
template <class Condition>
bool spin(const Condition& is_met) {
  for (int i = 0; i < 200; ++i) {
    if (is_met()) return true;
    relax();
  }
  std::this_thread::yield();
  return false;
}

class Pool {
 public:
  // False if another caller holds the pool.
  bool run(size_t threads, size_t count, Task task, const void* context) {
    if (in_use_.exchange(true)) return false;
    hire(threads - 1);
    task_ = task;
    context_ = context;
    allowed_ = threads - 1;
    unfinished_ = count;
    {
      const std::lock_guard lock(mutex_);
      unclaimed_ = Span{0, static_cast<std::uint32_t>(count)};
    }
    wake_.notify_all();
    drain(true);
    while (!spin([&] { return unfinished_ == 0; })) {
    }
    in_use_ = false;
    return true;
  }

 private:
  void hire(size_t wanted) {
    if (workers_ >= wanted) return;
    // On Windows a thread does not inherit its maker's precision, and would round differently.
    std::fenv_t arithmetic;
    std::fegetenv(&arithmetic);
    try {
      for (; workers_ < wanted; ++workers_) {
        std::thread([this, arithmetic, index = workers_] {
          std::fesetenv(&arithmetic);
          serve(index);
        }).detach();
      }
    } catch (const std::system_error&) {
      return;  // the caller does the work that a missing thread would have done
    }
  }

  // The caller and the pool start from opposite ends, so each meets its own cached data again.
  void drain(bool from_front) {
    for (Span left = unclaimed_; left.first < left.end;) {
      const Span rest =
          from_front ? Span{left.first + 1, left.end} : Span{left.first, left.end - 1};
      if (!unclaimed_.compare_exchange_weak(left, rest)) continue;
      task_(context_, from_front ? left.first : rest.end);
      --unfinished_;
      left = unclaimed_;
    }
  }

  [[noreturn]] void serve(size_t rank) {
    const auto has_work = [&] {
      const Span left = unclaimed_;
      return left.first < left.end && rank < allowed_;
    };
    for (;;) {
      const auto until = std::chrono::steady_clock::now() + kSpinTime;
      while (!spin(has_work) && std::chrono::steady_clock::now() < until) {
      }
      if (!has_work()) {
        std::unique_lock lock(mutex_);
        wake_.wait(lock, has_work);
      }
      drain(false);
    }
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  std::atomic<bool> in_use_{false};
  std::atomic<Span> unclaimed_{Span{0, 0}};
  std::atomic<size_t> unfinished_{0};
  std::atomic<size_t> allowed_{0};
  size_t workers_ = 0;
  Task task_ = nullptr;
  const void* context_ = nullptr;
};

// Never destroyed, because its threads outlive main. A forked child has no threads and gets anew.
Pool*& pool() {
  static Pool* instance = [] {
#ifndef _WIN32
    pthread_atfork(nullptr, nullptr, [] { pool() = new Pool; });
#endif
    return new Pool;
  }();
  return instance;
}

size_t limit_from_environment() {
  size_t limit = usable_cores();
  for (const char* name :
       {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"}) {
    const char* text = std::getenv(name);
    const long value = text ? std::strtol(text, nullptr, 10) : 0;
    if (value > 0) limit = std::min(limit, static_cast<size_t>(value));
  }
  return limit;
}

std::atomic<int (*)()> blas_limit{nullptr};
std::atomic<size_t> ceiling{kMaxThreads};

}  // namespace

void follow_thread_limit(int (*limit)()) { blas_limit = limit; }

void respect_cpu_quota(double cores) {
  ceiling = cores < kMaxThreads ? static_cast<size_t>(std::max(cores, 1.0)) : kMaxThreads;
}

size_t thread_limit() {
  static const size_t fixed = limit_from_environment();
  const auto query = blas_limit.load();
  // BLIS and FlexiBLAS say -1 for a single thread.
  return std::clamp<size_t>(query ? std::max(query(), 1) : fixed, 1, ceiling);
}

void run_tasks(size_t count, Task task, const void* context) {
  const size_t threads = count > 1 ? std::min(count, thread_limit()) : 1;
  if (threads > 1 && pool()->run(threads, count, task, context)) return;
  for (size_t index = 0; index < count; ++index) task(context, index);
}

}  // namespace rqnbm
