// A linear change of the coordinates: a step c in the new ones is T c in the old.
#pragma once

#include "operators/operator.hpp"

namespace rqnbm {

// No larger T is dense.
constexpr size_t kLargestDenseMetric = 2000;

// T is dense, or else it scales each coordinate by its length, and then takes <shear, step> from
// one of them, the pivot. Both kinds begin as the identity.
class Metric {
 public:
  Metric(size_t size, bool dense);

  bool is_dense() const { return !columns_.empty(); }
  // Of a dense T.
  double* column(size_t index) { return entries_ + index * size_; }
  // Of the other kind. The shear must be zero at the pivot.
  double* lengths() { return entries_; }
  double* set_shear(size_t pivot);
  const double* shear() const { return shear_; }
  size_t pivot() const { return pivot_; }
  bool is_sheared() const { return pivot_ < size_; }

  // out = T step, and out = T' subgradient. Only a dense T does not work in place.
  void apply(const double* step, double* out) const;
  void apply_adjoint(const double* subgradient, double* out) const;

  // The old coordinates change by `isometry`. Returns what becomes of a subgradient's new ones.
  Isometry follow(const Isometry& isometry);
  void archive(Archive& archive);

 private:
  size_t size_;
  Vector entries_, shear_;
  size_t pivot_;
  Rows columns_;
};

}  // namespace rqnbm
