#pragma once

#include <cmath>

#include "manifolds/flat_charts.hpp"

namespace rqnbm {

// The share of its diagonal that a positive definite matrix must be able to lose.
inline double definite_margin(size_t n) {
  return 16 * static_cast<double>(n) * std::numeric_limits<double>::epsilon();
}

// Whether the matrix is so far inside the cone that the objective's own Cholesky cannot fail.
template <class Scalar>
bool safely_definite(size_t n, const Scalar* matrix, Scalar* work) {
  std::copy_n(matrix, n * n, work);
  for (size_t i = 0; i < n; ++i) {
    if (!std::isnormal(std::real(work[i * n + i]))) return false;
    work[i * n + i] *= 1 - definite_margin(n);
  }
  return cholesky<Scalar>(n, work);
}

// Real or complex positive definite matrices with the affine-invariant metric and geodesic steps.
//
// The frame is a factor F with X = F'F, and a tangent vector is F' S F with S Hermitian. Its
// coordinates are the lower triangle of S, times sqrt(2) off the diagonal. A step carries F to
// exp(S / 2) F, which is parallel transport: the frame never wears out.
template <class Scalar>
class PositiveDefinite final : public Manifold {
 public:
  explicit PositiveDefinite(size_t order);

  void coordinates(Place at, const double* subgradient, double* out, double* work) const override;
  void tangent(Place at, const double* coordinates, double* out, double* work) const override;
  bool retract(Place from, const double* direction, double length, Arrival to,
               double* work) const override;
  double step_limit(const double* direction, double norm) const override;
  std::shared_ptr<const Manifold> flat_chart() const override {
    return std::make_shared<FlatCone<Scalar>>(n_);
  }
  double extent(const double* point) const override;
  void make_frame(const double* point, double* frame, double* work) const override;
  void change_frame(Place at, const double* renewed, double* coordinates,
                    double* work) const override;

 private:
  // Writes the coordinates of the Hermitian part of outer * matrix * outer'.
  void congruence(const Scalar* outer, const Scalar* matrix, double* out, double* work) const;

  size_t n_;
};

using Spd = PositiveDefinite<double>;

}  // namespace rqnbm
