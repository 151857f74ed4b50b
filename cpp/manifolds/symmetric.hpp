#pragma once

#include "linalg/inlined.hpp"
#include "manifolds/hermitian.hpp"
#include "manifolds/manifold.hpp"

namespace rqnbm {

// The flat space of symmetric or of skew-symmetric matrices. The coordinates are those of
// hermitian.hpp, without the diagonal if it is zero.
class Symmetric final : public Manifold {
 public:
  Symmetric(size_t order, bool skew)
      : Manifold({hermitian::dimension<double>(order) - (skew ? order : 0),
                  checked_size(order, order), 0, 0}),
        n_(order),
        skew_(skew) {}

  void coordinates(Place, const double* subgradient, double* out, double*) const override {
    if (!skew_) return hermitian::pack(n_, subgradient, out);
    for (size_t i = 0; i < n_; ++i) {
      for (size_t j = 0; j < i; ++j) {
        *out++ = hermitian::kRootHalf * (subgradient[i * n_ + j] - subgradient[j * n_ + i]);
      }
    }
  }

  void tangent(Place, const double* coordinates, double* out, double*) const override {
    if (!skew_) return hermitian::unpack(n_, coordinates, 1, out);
    for (size_t i = 0; i < n_; ++i) {
      for (size_t j = 0; j < i; ++j) {
        out[i * n_ + j] = hermitian::kRootHalf * *coordinates++;
        out[j * n_ + i] = -out[i * n_ + j];
      }
      out[i * n_ + i] = 0;
    }
  }

  // Each entry is computed once and mirrored, so the symmetry stays exact.
  bool retract(Place from, const double* direction, double length, Arrival to,
               double* work) const override {
    tangent(from, direction, to.point, work);
    for (size_t i = 0; i < n_; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        const double entry = from.point[i * n_ + j] + length * to.point[i * n_ + j];
        to.point[j * n_ + i] = skew_ ? -entry : entry;
        to.point[i * n_ + j] = entry;
      }
    }
    inlined::copy(sizes().dimension, direction, to.velocity);
    return std::isfinite(extent(to.point));
  }

  double step_limit(const double*, double) const override { return kInfinity; }
  double extent(const double* point) const override { return inlined::norm(sizes().point, point); }

 private:
  size_t n_;
  bool skew_;
};

}  // namespace rqnbm
