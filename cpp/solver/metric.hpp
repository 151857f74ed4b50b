// A linear change of the coordinates: a step c in the new ones is T c in the old.
#pragma once

#include "operators/operator.hpp"

namespace rqnbm {

// No larger T is dense.
constexpr size_t kLargestDenseMetric = 2000;

class Metric {
 public:
  // T = diag(lengths), with room for all entries if it is `dense`.
  Metric(size_t size, const double* lengths, bool dense);

  bool is_dense() const { return !columns_.empty(); }
  // Of a dense T.
  double* column(size_t index) { return entries_ + index * size_; }

  // out = T step, and out = T' subgradient. They do not work in place.
  void apply(const double* step, double* out) const;
  void apply_adjoint(const double* subgradient, double* out) const;

  // The old coordinates change by `isometry`. Returns what becomes of a subgradient's new ones.
  Isometry follow(const Isometry& isometry);
  void archive(Archive& archive);

 private:
  size_t size_;
  Vector entries_;
  Rows columns_;
};

}  // namespace rqnbm
