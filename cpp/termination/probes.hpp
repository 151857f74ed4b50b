// A look at a few points near a stationary one, which may be a maximum or a saddle, or may only
// seem stationary because its subgradient is wrongly zero.
#pragma once

#include "solver/oracle.hpp"

namespace rqnbm {

enum class Sighting {
  kNothing,
  kLower,  // the oracle's trial
  kSilent  // f changes where its subgradients say that it does not
};

class Probes {
 public:
  explicit Probes(Oracle& oracle);

  // The first direction: fixed pseudo-random numbers, which the caller may change.
  double* first_direction() { return residual_; }
  // `notable` is the least change of f that counts, and `length` a distance that is large.
  Sighting run(double notable, double length);
  // After kLower: the trial lies against this.
  const double* image() const { return image_; }

 private:
  size_t size() const { return image_.size(); }
  bool is_silent(const Ray& ray);
  bool evaluate(const Ray& ray);
  Sighting look();
  Sighting look_both_ways();
  bool is_smooth() const;
  bool turn();
  bool keep_falling_entries();

  Oracle& oracle_;
  Vector image_, residual_;
  double notable_ = 0;
  double distance_ = 0;
  bool is_finite_ = false;  // the last trial
};

}  // namespace rqnbm
