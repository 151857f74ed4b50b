#pragma once

#include "manifolds/flat_charts.hpp"
#include "manifolds/sphere.hpp"

namespace rqnbm {

// Positive entries that sum to 1, with the Fisher metric sum u v / x. The square roots of the
// entries lie on a sphere, where distances are half as long. The frame holds those roots, with
// signs, and then the sphere's frame. A root may pass through zero, so a step bounces off a face,
// and a minimiser on a face is an ordinary one on the sphere.
class Simplex final : public Manifold {
 public:
  explicit Simplex(size_t size)
      : Manifold({checked_size(size) - 1, size, size + 1, size}), sphere_(size) {}

  void coordinates(Place at, const double* subgradient, double* out, double* work) const override;
  void tangent(Place at, const double* coordinates, double* out, double* work) const override;
  bool retract(Place from, const double* direction, double length, Arrival to,
               double* work) const override;
  double step_limit(const double* direction, double norm) const override {
    return sphere_.step_limit(direction, norm / 2);
  }
  std::shared_ptr<const Manifold> flat_chart() const override {
    return std::make_shared<FlatSimplex>(sizes().point);
  }
  double extent(const double*) const override { return 1; }
  void make_frame(const double* point, double* frame, double* work) const override;
  bool renew_frame(Place at, double* renewed, double* work) const override;
  void change_frame(Place at, const double* renewed, double* coordinates,
                    double* work) const override;

 private:
  Place roots(Place at) const { return {at.frame, at.frame + sizes().point}; }

  Sphere sphere_;
};

}  // namespace rqnbm
