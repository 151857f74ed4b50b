// Points at which the objective has been evaluated.
#pragma once

#include "linalg/vector.hpp"
#include "manifolds/manifold.hpp"
#include "manifolds/transport.hpp"

namespace rqnbm {

struct Iterate {
  explicit Iterate(const Sizes& sizes)
      : point(sizes.point), frame(sizes.frame), subgradient(sizes.dimension) {}
  Place place() const { return {point, frame}; }

  Vector point;
  Vector frame;
  Vector subgradient;  // in coordinates
  double value = 0;
  double subgradient_norm = 0;
};

// The direction of a step is d = -image, which saves forming it.
struct Ray {
  const Iterate& start;
  const double* image;
  double norm;
};

// A point on a ray.
struct Trial {
  explicit Trial(const Sizes& sizes) : end(sizes), velocity(sizes.dimension) {}

  double beta() const { return std::sqrt(products.velocity_squared / products.direction_squared); }

  Iterate end;
  // Along the image, so the opposite of that along d. Not valid for a step that was held back.
  Vector velocity;
  StepProducts products{};
  double length = 0;       // t
  double distance = 0;     // t |d|
  double gain = 0;         // how much lower it is than the start
  double slope = 0;        // of the value in t
  double along_image = 0;  // <subgradient, image>
  double error = 0;        // how far its linearisation passes below the start
  double locality = 0;     // delta, which the line search sets
};

}  // namespace rqnbm
