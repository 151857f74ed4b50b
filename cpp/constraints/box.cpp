#include "constraints/box.hpp"

#include <cmath>
#include <limits>

namespace rqnbm {

bool clip(const Box& box, const double* start, double* end, double* moves) {
  constexpr double rounding = 4 * std::numeric_limits<double>::epsilon();
  bool is_bent = false;
  for (size_t i = 0; i < box.size(); ++i) {
    const Bound& bound = box[i];
    const double from = start[bound.entry];
    const double to = end[bound.entry];
    const double blur = rounding * (std::abs(from) + std::abs(to));
    const double kept = to < from && to - blur <= bound.lower   ? bound.lower
                        : to > from && to + blur >= bound.upper ? bound.upper
                                                                : to;
    moves[i] = kept - to;
    end[bound.entry] = kept;
    is_bent = is_bent || std::abs(kept - to) > 2 * blur;
  }
  return is_bent;
}

}  // namespace rqnbm
