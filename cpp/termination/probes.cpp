#include "termination/probes.hpp"

#include <random>

namespace rqnbm {
namespace {

// The first distance, as a share of a large one. A smooth f changes by about its square.
constexpr double kFirstDistance = 1e-3;
// Where f seems constant, or has left the neighbourhood, the distance changes by this factor.
constexpr double kZoom = 1e3;
constexpr int kMostZooms = 2;
// f has left the neighbourhood if it has risen by this share of its value.
constexpr double kLargeRise = 0.1;
// A probe that is still falling is followed, by this factor at a time.
constexpr double kGrowth = 8;
constexpr int kMostGrowths = 20;
// Directions to try. Where f is smooth each one builds on the last, so more are worth their cost.
constexpr size_t kKinkedDirections = 3;
constexpr size_t kSmoothDirections = 12;
// A random direction has about 1 / sqrt(n) of its length along any one of negative curvature, and
// conjugate gradients never shrink that part. So none is left below this multiple of it.
constexpr double kLeastResidual = 0.2;
// A slope that explains less than this share of a change of f says nothing about it.
constexpr double kUnexplained = 1e-6;
// A row's curvature is ignored below this share of a notable change, and what is left of a
// direction on a face is rounding below this share.
constexpr double kUnseen = 0.1;
constexpr double kLeastRest = 1e-8;

}  // namespace

Probes::Probes(Oracle& oracle, NormalCone* cone)
    : oracle_(oracle),
      cone_(cone && cone->has_face() ? cone : nullptr),
      image_(oracle.dimension()),
      residual_(size()),
      corrected_(cone_ ? size() : 0),
      own_buffer_(corrected_.size()),
      fresh_buffer_(corrected_.size()) {
  // The standard fixes this engine's output, so runs agree everywhere. No entry is near zero.
  std::minstd_rand engine;  // NOLINT(bugprone-random-generator-seed)
  engine.discard(3);
  for (size_t i = 0; i < size(); ++i) {
    const double uniform = 2 * static_cast<double>(engine()) / std::minstd_rand::max() - 1;
    residual_[i] = uniform + std::copysign(0.5, uniform);
  }
}

const double* Probes::on_face(const Iterate& at, Vector& buffer) {
  if (!cone_) return at.subgradient;
  oracle_.lagrangian(at, cone_->multipliers().data(), buffer);
  cone_->project(buffer);
  return buffer;
}

bool Probes::evaluate(const Ray& ray, double length) {
  is_corrected_ = cone_ && cone_->correct(ray, length, kUnseen * notable_, corrected_);
  is_finite_ = oracle_.evaluate(is_corrected_ ? oracle_.ray(corrected_) : ray, length);
  if (!is_finite_) return false;
  Trial& trial = oracle_.trial();
  fresh_ = on_face(trial.end, fresh_buffer_);
  if (cone_ && !trial.is_bent) {
    trial.slope = -dot(size(), fresh_, image_);
    trial.error = trial.gain + length * trial.slope;
  }
  return true;
}

// A jump, or the edge of a plateau, does not show again at half the distance.
bool Probes::is_silent(const Ray& ray) {
  const Trial& trial = oracle_.trial();
  const auto is_unexplained = [&](double change) {
    return std::abs(change) > notable_ &&
           std::abs(trial.length * trial.slope) < kUnexplained * std::abs(change);
  };
  const double gain = trial.gain;
  const double length = trial.length;
  if (cone_ || trial.is_bent || !is_unexplained(gain)) return false;
  if (evaluate(ray, length / 2) && is_unexplained(trial.gain - gain) && trial.gain != 0) {
    return true;
  }
  evaluate(ray, length);
  return false;
}

Sighting Probes::look() {
  const Ray ray = oracle_.ray(image_);
  const Trial& trial = oracle_.trial();
  const double longest = oracle_.chart().step_limit(ray);
  if (!(ray.norm > 0 && evaluate(ray, std::min(distance_ / ray.norm, longest))))
    return Sighting::kNothing;
  if (is_silent(ray)) return Sighting::kSilent;
  for (int count = 0; is_finite_; ++count) {
    if (trial.gain > notable_) return Sighting::kLower;
    const bool falls = trial.slope < 0 && trial.gain > -notable_ && trial.length < longest;
    if (!falls || count == kMostGrowths) break;
    evaluate(ray, std::min(kGrowth * trial.length, longest));
  }
  return Sighting::kNothing;
}

// A start at the origin suggests no length, so the first direction also finds the distance.
Sighting Probes::look_both_ways() {
  const Trial& trial = oracle_.trial();
  const double value = std::abs(oracle_.center().value);
  double zoom = 0;
  for (int count = 0;; ++count) {
    if (const Sighting sighting = look(); sighting != Sighting::kNothing) return sighting;
    const bool is_far = !is_finite_ || (value > notable_ && -trial.gain > kLargeRise * value);
    const bool is_flat = is_finite_ && trial.slope == 0 && std::abs(trial.gain) <= notable_;
    const double wanted = is_far ? 1 / kZoom : is_flat ? kZoom : 1;
    if (wanted == 1 || count == kMostZooms || (count > 0 && wanted != zoom)) break;
    distance_ *= zoom = wanted;
  }
  combine(size(), {{-1, image_}}, image_);
  combine(size(), {{-1, residual_}}, residual_);
  return look();
}

// A step of conjugate gradients, with the last change of subgradient as the Hessian's product.
// Their directions meet negative curvature as soon as Lanczos's method would.
bool Probes::turn() {
  if (!is_finite_) return false;
  const double before = dot(size(), residual_, residual_);
  const double curvature = dot(size(), image_, own_) - dot(size(), image_, fresh_);
  if (!(curvature > 0)) return false;
  const double step = before / curvature;
  combine(size(), {{1, residual_}, {-step, own_}, {step, fresh_}}, residual_);
  const double after = dot(size(), residual_, residual_);
  if (!(after * static_cast<double>(size()) > kLeastResidual * kLeastResidual)) return false;
  combine(size(), {{1, residual_}, {after / before, image_}}, image_);
  return true;
}

// Where kinks lie along the axes, a few that rise would hide those that fall.
bool Probes::keep_falling_entries() {
  if (!is_finite_ || is_smooth()) return false;
  for (size_t i = 0; i < size(); ++i) {
    image_[i] = image_[i] * fresh_[i] > 0 ? image_[i] : 0;
  }
  if (cone_) cone_->project(image_);
  return true;
}

// A parabola's linearisation misses by as much as it has risen, and a kink's not at all.
bool Probes::is_smooth() const {
  const Trial& trial = oracle_.trial();
  const double rounding = kUnexplained * trial.distance * trial.end.subgradient_norm;
  return 3 * trial.error > std::max(-trial.gain, rounding);
}

Sighting Probes::run(double notable, double length) {
  if (size() == 0) return Sighting::kNothing;
  notable_ = notable;
  distance_ = kFirstDistance * length;
  own_ = on_face(oracle_.center(), own_buffer_);
  oracle_.chart().point_inwards(oracle_.center(), residual_);
  const double whole = norm(size(), residual_);
  if (cone_) cone_->project(residual_);
  const double rest = cone_ ? norm(size(), residual_) : whole;
  if (!(rest > kLeastRest * whole)) return Sighting::kNothing;
  combine(size(), {{1 / rest, residual_}}, residual_);
  copy(size(), residual_, image_);
  Sighting sighting = look_both_ways();
  for (size_t count = 1; sighting == Sighting::kNothing; ++count) {
    const size_t most = std::min(size(), is_smooth() ? kSmoothDirections : kKinkedDirections);
    if (count >= most || !turn()) break;
    sighting = look();
  }
  return sighting == Sighting::kNothing && keep_falling_entries() ? look() : sighting;
}

}  // namespace rqnbm
