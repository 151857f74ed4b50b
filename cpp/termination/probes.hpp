// A look at a few points near a stationary one, which may be a maximum or a saddle, or may only
// seem stationary because its subgradient is wrongly zero.
#pragma once

#include "termination/normal_cone.hpp"

namespace rqnbm {

enum class Sighting {
  kNothing,
  kLower,  // the oracle's trial
  kSilent  // f changes where its subgradients say that it does not
};

class Probes {
 public:
  // With a cone, they look at the Lagrangian along its face, and bend with its rows.
  Probes(Oracle& oracle, NormalCone* cone);

  // The first direction: fixed pseudo-random numbers, which the caller may change.
  double* first_direction() { return residual_; }
  // `notable` is the least change of f that counts, and `length` a distance that is large.
  Sighting run(double notable, double length);
  // After kLower: the trial lies against this.
  const double* image() const { return is_corrected_ ? corrected_ : image_; }

 private:
  size_t size() const { return image_.size(); }
  bool is_silent(const Ray& ray);
  bool evaluate(const Ray& ray, double length);
  const double* on_face(const Iterate& at, Vector& buffer);
  Sighting look();
  Sighting look_both_ways();
  bool is_smooth() const;
  bool turn();
  bool keep_falling_entries();

  Oracle& oracle_;
  NormalCone* cone_;
  Vector image_, residual_;
  Vector corrected_, own_buffer_, fresh_buffer_;
  const double* own_ = nullptr;  // subgradients at the center and the trial
  const double* fresh_ = nullptr;
  bool is_corrected_ = false;
  double notable_ = 0;
  double distance_ = 0;
  bool is_finite_ = false;  // the last trial
};

}  // namespace rqnbm
