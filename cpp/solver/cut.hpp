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
};

}  // namespace rqnbm
