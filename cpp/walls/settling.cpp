#include "walls/settling.hpp"

namespace rqnbm {

Settling::Settling(Oracle& oracle, const Sides& pressed)
    : oracle_(oracle),
      walls_(oracle),
      qp_(walls_),
      image_(oracle.dimension()),
      plain_(oracle.dimension()),
      is_needed_(oracle.center().penalty > 0) {
  walls_.update();
  walls_.harden();
  for (size_t wall = walls_.rows(); wall < walls_.count(); ++wall) {
    if (pressed[wall] == 0) continue;
    const double limit = walls_.limit(wall, pressed[wall]);
    walls_.set_limits(wall, limit, limit);
    is_needed_ = is_needed_ || limit != 0;
  }
}

std::optional<Ray> Settling::attempt(PositiveMap& map, double allowance) {
  std::fill_n(&image_[0], image_.size(), 0.0);
  qp_.forget();
  qp_.use(map);
  qp_.solve(image_, 0);
  copy(image_.size(), qp_.solution().image, image_);
  const Ray ray = walls_.snap(image_, qp_.sides(), plain_);
  if (!(ray.norm > 0 && oracle_.chart().step_limit(ray) >= 1 && oracle_.evaluate(ray, 1))) {
    return std::nullopt;
  }
  const Trial& trial = oracle_.trial();
  const bool is_closer = trial.end.rows.is_feasible || trial.end.penalty < ray.start.penalty;
  return is_closer && trial.gain >= -allowance ? std::optional(ray) : std::nullopt;
}

}  // namespace rqnbm
