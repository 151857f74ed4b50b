// Bounds on entries of the point that lie in flat factors, where each is a coordinate of its own.
#pragma once

#include <cstddef>
#include <vector>

namespace rqnbm {

using std::size_t;

struct Bound {
  size_t entry;       // of the point
  size_t coordinate;  // of a tangent vector
  double lower;
  double upper;
};

using Box = std::vector<Bound>;

// Puts the end of a step on each bound that it has passed, or reached but for rounding. Writes how
// far each entry moved, and returns whether any moved by more than rounding.
bool clip(const Box& box, const double* start, double* end, double* moves);

}  // namespace rqnbm
