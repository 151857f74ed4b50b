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
};

}  // namespace rqnbm
