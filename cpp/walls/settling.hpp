// A last small step onto the bounds that hold a stationary point, and into the rows that it misses.
#pragma once

#include "walls/wall_qp.hpp"

namespace rqnbm {

class Settling {
 public:
  // `pressed` names the walls that have multipliers.
  Settling(Oracle& oracle, const Sides& pressed);

  bool is_needed() const { return is_needed_; }
  // Evaluates the step that is shortest by this H into the oracle's trial. Returns its ray if the
  // trial is no less feasible than the center, and at most `allowance` higher.
  std::optional<Ray> attempt(PositiveMap& map, double allowance);

 private:
  Oracle& oracle_;
  Walls walls_;
  WallQp qp_;
  Vector image_, plain_;
  bool is_needed_;
};

}  // namespace rqnbm
