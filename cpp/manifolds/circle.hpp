#pragma once

#include <cmath>

#include "manifolds/manifold.hpp"

namespace rqnbm {

// A complex number z of modulus 1. The basis i z is continuous all the way round, so unlike a
// Sphere of two entries this needs no frame.
class Circle final : public Manifold {
 public:
  Circle() : Manifold({1, 2, 0, 0}) {}

  void coordinates(Place at, const double* subgradient, double* out, double*) const override {
    out[0] = at.point[0] * subgradient[1] - at.point[1] * subgradient[0];
  }

  void tangent(Place at, const double* coordinates, double* out, double*) const override {
    out[0] = -at.point[1] * coordinates[0];
    out[1] = at.point[0] * coordinates[0];
  }

  bool retract(Place from, const double* direction, double length, Arrival to,
               double*) const override {
    const double step = length * direction[0];
    const double real = from.point[0] - step * from.point[1];
    const double imaginary = from.point[1] + step * from.point[0];
    const double square = real * real + imaginary * imaginary;
    const double radius = std::sqrt(square);
    to.point[0] = real / radius;
    to.point[1] = imaginary / radius;
    to.velocity[0] = direction[0] / square;
    return square > 0 && square < kInfinity;
  }

  double step_limit(const double*, double norm) const override { return 1 / norm; }  // 45 degrees
  bool is_compact() const override { return true; }
  double extent(const double*) const override { return 1; }
};

}  // namespace rqnbm
