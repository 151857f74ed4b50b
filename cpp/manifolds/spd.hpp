#pragma once

#include "linalg/matrix.hpp"
#include "manifolds/manifold.hpp"

namespace rqnbm {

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
