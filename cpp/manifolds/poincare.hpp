#pragma once

#include "linalg/inlined.hpp"
#include "manifolds/flat_charts.hpp"
#include "manifolds/stretch.hpp"

namespace rqnbm {

// Hyperbolic space as the open unit ball, with the metric 4 <u, v> / (1 - |x|^2)^2 and geodesic
// steps. The basis is the axes, scaled.
class PoincareBall final : public Manifold {
 public:
  // Any way of summing the squares must still find the point inside.
  static constexpr double kLeastRoom = 64 * std::numeric_limits<double>::epsilon();

  explicit PoincareBall(size_t size) : Manifold({checked_size(size), size, 0, 0}) {}

  void coordinates(Place at, const double* subgradient, double* out, double*) const override {
    inlined::combine(sizes().point, {{room(at.point) / 2, subgradient}}, out);
  }

  void tangent(Place at, const double* vector, double* out, double* work) const override {
    coordinates(at, vector, out, work);
  }

  // The Moebius sum of x and reach * direction, and the rotation that it gives the direction.
  bool retract(Place from, const double* direction, double length, Arrival to,
               double*) const override {
    const size_t size = sizes().point;
    const double speed = inlined::norm(size, direction);
    const double radius = std::tanh(length * speed / 2);
    const double reach = speed > 0 ? radius / speed : length / 2;
    const double overlap = reach * inlined::dot(size, from.point, direction);
    const double before = room(from.point);
    const double both = radius * radius * (1 - before);
    const double scale = 1 / (1 + 2 * overlap + both);
    inlined::combine(
        size,
        {{1 + scale * before * radius * radius, from.point}, {scale * before * reach, direction}},
        to.point);
    inlined::combine(
        size,
        {{scale * (1 - both), direction}, {2 * scale * (1 + overlap) * radius * speed, from.point}},
        to.velocity);
    return std::abs(radius) < 1 && room(to.point) > kLeastRoom;
  }

  double step_limit(const double*, double norm) const override { return kLongestStretch / norm; }
  double extent(const double*) const override { return 1; }
  std::shared_ptr<const Manifold> flat_chart() const override {
    return std::make_shared<FlatBall>(sizes().point);
  }

 private:
  double room(const double* point) const { return 1 - inlined::dot(sizes().point, point, point); }
};

}  // namespace rqnbm
