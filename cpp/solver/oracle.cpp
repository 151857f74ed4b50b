#include "solver/oracle.hpp"

namespace rqnbm {
namespace {

// The sensitivity changes slowly, so from this dimension on it is measured only now and then.
constexpr size_t kLongVector = 1000;
constexpr size_t kSensitivityPeriod = 8;
constexpr int kExtremeExponent = 400;
constexpr double kRounding = 4 * std::numeric_limits<double>::epsilon();

}  // namespace

Oracle::Oracle(const Manifold& manifold, Evaluator& evaluator)
    : chart_(manifold),
      evaluator_(evaluator),
      center_(chart_.sizes()),
      trial_(chart_.sizes()),
      euclidean_(chart_.sizes().point) {}

void Oracle::start(Place place, double value, const double* euclidean) {
  const auto [least, most] = std::minmax_element(euclidean, euclidean + chart_.sizes().point);
  const double size = std::max({std::abs(value), -*least, *most});
  if (size > 0 && std::abs(std::ilogb(size)) > kExtremeExponent) {
    unit_ = std::ldexp(1.0, -std::max(std::ilogb(size), std::numeric_limits<double>::min_exponent));
  }
  set_center(place, value, euclidean);
}

double Oracle::call(const double* point) {
  const double value = evaluator_(point, euclidean_);
  if (unit_ != 1) combine(euclidean_.size(), {{unit_, euclidean_}}, euclidean_);
  return unit_ * value;
}

void Oracle::set_center(Place place, double value, const double* euclidean) {
  copy(chart_.sizes().point, place.point, center_.point);
  center_.value = unit_ * value;
  combine(euclidean_.size(), {{unit_, euclidean}}, euclidean_);
  if (place.frame) {
    copy(chart_.space().sizes().frame, place.frame, center_.frame);
  } else {
    chart_.make_frame(center_);
  }
  read_center();
}

bool Oracle::move_to(const double* point) {
  const double value = evaluator_(point, euclidean_);
  if (!(unit_ * value < center_.value && evaluator_.is_finite(euclidean_))) return false;
  set_center({point, nullptr}, value, euclidean_);
  return true;
}

// A noisy objective keeps its old value, so that f never rises.
void Oracle::refresh_center() {
  call(center_.point);
  read_center();
}

void Oracle::read_center() {
  chart_.take_subgradient(center_, euclidean_);
  center_.subgradient_norm = norm(dimension(), center_.subgradient);
  sensitivity_ = sensitivity_at(center_.point);
}

double Oracle::trial_sensitivity() const { return sensitivity_at(trial_.end.point); }

double Oracle::sensitivity_at(const double* point) const {
  const auto [total] = sweep<1>(chart_.sizes().point, [&](Block block, double* sums) {
    double sum = 0;
    for (size_t i = block.begin; i < block.begin + block.size; ++i) {
      sum += std::abs(point[i] * euclidean_[i]);
    }
    *sums += sum;
  });
  return std::isfinite(total) ? total : 0;
}

bool Oracle::evaluate(const Ray& ray, double length) {
  Iterate& end = trial_.end;
  if (!chart_.retract(ray, length, trial_)) return false;
  end.value = call(end.point);
  if (!std::isfinite(end.value)) return false;
  chart_.take_subgradient(end, euclidean_);
  const auto sums = sweep<5>(dimension(), [&](Block block, double* partial) {
    block.add_dots({trial_.velocity, ray.image, end.subgradient}, end.subgradient, partial);
    block.add_dots({ray.image, trial_.velocity}, trial_.velocity, partial + 3);
  });
  if (!std::isfinite(sums[0] + sums[1] + sums[2] + sums[4])) return false;
  end.subgradient_norm = std::sqrt(sums[2]);
  trial_.length = length;
  trial_.distance = std::abs(length) * ray.norm;
  trial_.gain = ray.start.value - end.value;
  trial_.slope = -sums[0];
  trial_.along_image = sums[1];
  trial_.error = trial_.gain + length * trial_.slope;
  // A far cut's error is a difference of large numbers, which may vanish by chance.
  const double blur = kRounding * std::abs(trial_.gain);
  if (std::abs(trial_.error) < blur) trial_.error = blur;
  trial_.products = {ray.norm * ray.norm, sums[3], sums[4]};
  return true;
}

void Oracle::accept() {
  std::swap(center_, trial_.end);
  if (moves_++ % kSensitivityPeriod == 0 || dimension() < kLongVector) {
    sensitivity_ = sensitivity_at(center_.point);
  }
}

void Oracle::archive(Archive& archive) {
  chart_.archive(archive);
  archive.array("point", center_.point, center_.point.size());
  archive.array("frame", center_.frame, center_.frame.size());
  archive.array("subgradient", center_.subgradient, dimension());
  archive.number("unit", unit_);
  archive.number("value", center_.value);
  archive.number("subgradient_norm", center_.subgradient_norm);
  archive.number("sensitivity", sensitivity_);
  archive.count("moves", moves_);
}

}  // namespace rqnbm
