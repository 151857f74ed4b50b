#pragma once

#include "manifolds/manifold.hpp"

namespace rqnbm {

// Unit vectors. The frame is a sign s, and the basis is all but the first column of the Householder
// reflection along x + s e_1. The sign is kept when x_1 crosses zero, until x nears the pole -s
// e_1.
class Sphere final : public Manifold {
 public:
  explicit Sphere(size_t size) : Manifold({checked_size(size) - 1, size, 1, 0}) {}

  void coordinates(Place at, const double* subgradient, double* out, double* work) const override;
  void tangent(Place at, const double* coordinates, double* out, double* work) const override;
  bool retract(Place from, const double* direction, double length, Arrival to,
               double* work) const override;
  double step_limit(const double*, double norm) const override { return 1 / norm; }  // 45 degrees
  bool is_compact() const override { return true; }
  double extent(const double*) const override { return 1; }
  void make_frame(const double* point, double* frame, double* work) const override;
  bool renew_frame(Place at, double* renewed, double* work) const override;
  void change_frame(Place at, const double* renewed, double* coordinates,
                    double* work) const override;
};

}  // namespace rqnbm
