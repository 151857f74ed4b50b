// Passes over long vectors. Several operations on one cache-sized block cost a single trip to
// memory, and sums are formed in an order that does not depend on the number of threads.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <initializer_list>
#include <numeric>
#include <vector>

#include "linalg/simd.hpp"
#include "platform/threads.hpp"

namespace rqnbm {

struct Term {
  double weight;
  const double* vector;
};

using Rows = std::vector<const double*>;

// Up to this size a plain loop beats the call to a kernel.
constexpr size_t kTiny = 16;

// The entries [begin, begin + size) of every vector that is passed to it.
struct Block {
  size_t begin;
  size_t size;

  // sums[i] += <rows[i], vector>
  void add_dots(const double* const* rows, size_t count, const double* vector, double* sums) const {
    if (size <= kTiny) {
      for (size_t row = 0; row < count; ++row) {
        double sum = 0;
        for (size_t i = begin; i < begin + size; ++i) sum += rows[row][i] * vector[i];
        sums[row] += sum;
      }
      return;
    }
    if (begin == 0) return kernels_for(size).add_dots(size, rows, count, vector, sums);
    in_groups(rows, count, [&](const double* const* group, size_t first, size_t members) {
      kernels_for(size).add_dots(size, group, members, vector + begin, sums + first);
    });
  }
  void add_dots(std::initializer_list<const double*> rows, const double* vector,
                double* sums) const {
    add_dots(rows.begin(), rows.size(), vector, sums);
  }

  // out += sum of weights[i] * rows[i]
  void add_rows(const double* const* rows, const double* weights, size_t count, double* out) const {
    if (begin == 0) return kernels_for(size).combine(size, rows, weights, count, true, out);
    in_groups(rows, count, [&](const double* const* group, size_t first, size_t members) {
      kernels_for(size).combine(size, group, weights + first, members, true, out + begin);
    });
  }

  // out = the sum of at most eight terms, one of which may be `out` itself.
  [[gnu::always_inline]] void combine(std::initializer_list<Term> terms, double* out) const {
    if (size <= kTiny) {
      for (size_t i = begin; i < begin + size; ++i) {
        double sum = 0;
        for (const Term& term : terms) sum += term.weight * term.vector[i];
        out[i] = sum;
      }
      return;
    }
    std::array<const double*, kGroup> rows;
    std::array<double, kGroup> weights;
    size_t count = 0;
    for (const Term& term : terms) {
      rows[count] = term.vector + begin;
      weights[count++] = term.weight;
    }
    kernels_for(size).combine(size, rows.data(), weights.data(), count, false, out + begin);
  }

 private:
  static constexpr size_t kGroup = 8;

  template <class Action>
  void in_groups(const double* const* rows, size_t count, const Action& action) const {
    std::array<const double*, kGroup> group{};
    for (size_t first = 0; first < count; first += kGroup) {
      const size_t members = std::min(kGroup, count - first);
      for (size_t i = 0; i < members; ++i) group[i] = rows[first + i] + begin;
      action(group.data(), first, members);
    }
  }
};

// Calls body(task, partial sums) for each task, in parallel, and adds the sums up in order.
template <class Body>
void parallel_sum(size_t tasks, size_t sum_count, double* sums, const Body& body) {
  std::fill_n(sums, sum_count, 0.0);
  if (tasks == 1) return body(size_t{0}, sums);
  thread_local std::vector<double> storage;
  const size_t stride = sum_count + 8;  // a cache line apart
  storage.assign(tasks * stride, 0.0);
  double* const partial = storage.data();
  parallel_for(tasks, [&](size_t task) { body(task, partial + task * stride); });
  for (size_t task = 0; task < tasks; ++task) {
    for (size_t i = 0; i < sum_count; ++i) sums[i] += partial[task * stride + i];
  }
}

// Calls body(block, sums) on every block of a vector of `size` entries. The body adds to sums.
template <class Body>
void sweep(size_t size, size_t sum_count, double* sums, const Body& body) {
  constexpr size_t block = 1024;
  constexpr size_t worth_threads = 8000;
  if (size <= block) {
    std::fill_n(sums, sum_count, 0.0);
    return body(Block{0, size}, sums);
  }
  const size_t blocks = (size + block - 1) / block;
  const size_t tasks = size < worth_threads ? 1 : std::clamp<size_t>(blocks / 16 * 2, 2, 32);
  parallel_sum(tasks, sum_count, sums, [&](size_t task, double* partial) {
    for (size_t i = blocks * task / tasks; i < blocks * (task + 1) / tasks; ++i) {
      body(Block{i * block, std::min(block, size - i * block)}, partial);
    }
  });
}

template <size_t Count, class Body>
std::array<double, Count> sweep(size_t size, const Body& body) {
  std::array<double, Count> sums{};
  sweep(size, Count, sums.data(), body);
  return sums;
}

inline void dots(size_t size, const double* const* rows, size_t count, const double* vector,
                 double* out) {
  sweep(size, count, out,
        [&](Block block, double* sums) { block.add_dots(rows, count, vector, sums); });
}

inline double dot(size_t size, const double* first, const double* second) {
  if (size <= kTiny) return std::inner_product(first, first + size, second, 0.0);
  double sum = 0;
  dots(size, &first, 1, second, &sum);
  return sum;
}

inline double norm(size_t size, const double* vector) {
  return std::sqrt(dot(size, vector, vector));
}

[[gnu::always_inline]] inline void combine(size_t size, std::initializer_list<Term> terms,
                                           double* out) {
  if (size <= kTiny) return Block{0, size}.combine(terms, out);
  sweep<0>(size, [&](Block block, double*) { block.combine(terms, out); });
}

inline void add_rows(size_t size, const double* const* rows, const double* weights, size_t count,
                     double* out) {
  sweep<0>(size, [&](Block block, double*) { block.add_rows(rows, weights, count, out); });
}

inline void copy(size_t size, const double* source, double* out) {
  sweep<0>(size, [&](Block block, double*) {
    std::copy_n(source + block.begin, block.size, out + block.begin);
  });
}

}  // namespace rqnbm
