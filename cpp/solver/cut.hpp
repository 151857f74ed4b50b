// A subgradient, or a convex combination of subgradients, from near the center.
#pragma once

namespace rqnbm {

struct Nearness {
  double error;     // of its linearisation at the center
  double distance;  // a bound on how far away it was taken
};

struct Cut {
  const double* subgradient;
  Nearness nearness;
  // A combination carries the rounding errors of its parts, which may be far longer than it.
  bool is_combination = false;
  // How much of each row's subgradient it holds; null for none.
  const double* multipliers = nullptr;
};

}  // namespace rqnbm
