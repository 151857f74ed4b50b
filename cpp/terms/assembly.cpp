#include "terms/assembly.hpp"

#include <stdexcept>

namespace rqnbm {
namespace {

// Entries of the triangles that are worth a task, and the most tasks.
constexpr size_t kTaskEntries = 20000;
constexpr size_t kMostTasks = 16;

void require(bool condition) {
  if (!condition) throw std::invalid_argument("the pattern of a Jacobian or a basis is malformed");
}

}  // namespace

Assembly::Assembly(size_t group_size, Indices row_starts, Indices columns, BasisPattern basis)
    : group_size_(group_size),
      row_starts_(std::move(row_starts)),
      columns_(std::move(columns)),
      basis_(std::move(basis)),
      locals_(columns_.size()) {
  const auto size = static_cast<std::int64_t>(basis_.widths.size());
  require(group_size > 0 && !row_starts_.empty() && (row_starts_.size() - 1) % group_size == 0);
  require(row_starts_[0] == 0 && std::is_sorted(row_starts_.begin(), row_starts_.end()));
  require(row_starts_.back() == static_cast<std::int64_t>(columns_.size()));
  require(basis_.starts.size() == basis_.widths.size());
  for (const auto column : columns_) require(column >= 0 && column < size);
  for (std::int64_t i = 0; i < size; ++i) {
    const auto [start, width] = std::pair{basis_.starts[i], basis_.widths[i]};
    require(start >= 0 && start <= size && width >= 0 && width <= size);
    widest_ = std::max(widest_, static_cast<size_t>(width));
  }

  Indices own;
  for (size_t row = 0; row + 1 < row_starts_.size(); row += group_size) {
    const auto [first, last] = std::pair{row_starts_[row], row_starts_[row + group_size]};
    own.clear();
    std::int64_t previous = -1;
    for (auto entry = first; entry < last; ++entry) {
      const auto column = columns_[entry];
      const bool repeats = previous >= 0 && basis_.starts[previous] == basis_.starts[column] &&
                           basis_.widths[previous] == basis_.widths[column];
      for (std::int64_t k = 0; k < basis_.widths[column] && !repeats; ++k) {
        own.push_back(basis_.starts[column] + k);
      }
      previous = column;
    }
    std::sort(own.begin(), own.end());
    own.erase(std::unique(own.begin(), own.end()), own.end());
    for (auto entry = first; entry < last; ++entry) {
      const auto found = std::lower_bound(own.begin(), own.end(), basis_.starts[columns_[entry]]);
      locals_[entry] = static_cast<std::uint32_t>(found - own.begin());
    }
    touched_.insert(touched_.end(), own.begin(), own.end());
    touched_starts_.push_back(touched_.size());
    entry_starts_.push_back(entries() + own.size() * (own.size() + 1) / 2);
    most_touched_ = std::max(most_touched_, own.size());
  }
}

void Assembly::list_places(size_t dimension, std::int64_t* out) const {
  for (size_t group = 0; group < groups(); ++group) {
    for (size_t j = touched_starts_[group]; j < touched_starts_[group + 1]; ++j) {
      for (size_t i = touched_starts_[group]; i <= j; ++i) {
        *out++ = touched_[j] * static_cast<std::int64_t>(dimension) + touched_[i];
      }
    }
  }
}

// `work` gets the columns of B, and then their products with the weights' two vectors.
void Assembly::compute_group(size_t group, const double* jacobian, const double* basis,
                             const Weights& weights, double* work, double* out) const {
  const size_t count = touched_starts_[group + 1] - touched_starts_[group];
  const size_t size = group_size_;
  const size_t stride = basis_.widths.size();
  std::fill_n(work, count * size, 0.0);
  for (size_t i = 0; i < size; ++i) {
    const size_t row = group * size + i;
    for (auto entry = row_starts_[row]; entry < row_starts_[row + 1]; ++entry) {
      const auto column = static_cast<size_t>(columns_[entry]);
      double* target = work + locals_[entry] * size + i;
      for (size_t k = 0; k < static_cast<size_t>(basis_.widths[column]); ++k) {
        target[k * size] += jacobian[entry] * basis[k * stride + column];
      }
    }
  }
  const auto product = [size](const double* first, const double* second) {
    return std::inner_product(first, first + size, second, 0.0);
  };
  double* left = work + count * size;
  double* right = left + count;
  for (size_t j = 0; j < count; ++j) {
    const double* column = work + j * size;
    left[j] = weights.left.empty() ? 0 : product(column, &weights.left[group * size]);
    right[j] = weights.left.empty() ? 0 : product(column, &weights.right[group * size]);
    for (size_t i = 0; i <= j; ++i) {
      *out++ = weights.diagonal[group] * product(work + i * size, column) - left[i] * right[j] -
               right[i] * left[j];
    }
  }
}

void Assembly::compute(const double* jacobian, const double* basis, const Weights& weights,
                       double* out) const {
  const size_t tasks = std::clamp<size_t>(entries() / kTaskEntries, 1, kMostTasks);
  const size_t room = most_touched_ * (group_size_ + 2) + 8;  // a cache line apart
  std::vector<double> work(tasks * room);
  parallel_for(tasks, [&](size_t task) {
    for (size_t group = groups() * task / tasks; group < groups() * (task + 1) / tasks; ++group) {
      compute_group(group, jacobian, basis, weights, &work[task * room],
                    out + entry_starts_[group]);
    }
  });
}

}  // namespace rqnbm
