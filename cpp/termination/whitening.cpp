#include "termination/whitening.hpp"

namespace rqnbm {
namespace {

// A rise within this factor of the one wanted will do.
constexpr double kWindow = 8;
// Tries for one direction, and the most by which one changes the length.
constexpr int kMostTries = 12;
constexpr double kMostChange = 1e4;
// The power of the rise that corrects a length: between a kink's and a parabola's.
constexpr double kCorrection = 2.0 / 3;
// A step that the box shortens to less than this share is taken whole, and clipped.
constexpr double kLeastRoom = 1e-4;
// A step whose terms cancel in f by more than this would measure only rounding.
constexpr double kMostCancellation = 1e12;

class Whitening {
 public:
  Whitening(Oracle& oracle, double rise)
      : oracle_(oracle), size_(oracle.dimension()), wanted_(rise), change_(size_), slopes_(size_) {
    for (size_t i = 0; i < size_; ++i) slopes_[i] = std::abs(oracle.center().subgradient[i]);
  }

  Metric run() {
    Metric metric(size_, true);
    const double extent = oracle_.chart().extent(oracle_.center());
    double length = extent > 0 ? extent : 1;
    double correction = 1;  // what the last guess needed
    for (size_t k = 0; k < size_; ++k) {
      double* direction = metric.column(k);
      const double guess = slopes_[k] > 0 ? wanted_ / slopes_[k] : length;
      length = correction * guess;
      const bool is_found = find_length(direction, length);
      if (is_found) {
        correction = std::clamp(length / guess, 1 / kWindow, kWindow);
        for (size_t i = 0; i < size_; ++i)
          slopes_[i] = std::max(slopes_[i], std::abs(change_[i]) / 2);
        if (!is_clipped_) conjugate(metric, k, length);
      }
      combine(size_, {{length, direction}}, direction);
    }
    return metric;
  }

 private:
  // The mean rise on both sides, or NaN. Leaves the change of subgradient along the direction.
  // In a box the step may be shorter, and its rise is then scaled up as at a kink.
  double measure(const Ray& ray, double length) {
    const double room = oracle_.chart().room_both_ways(ray) / length;
    is_clipped_ = room < kLeastRoom;
    const double share = is_clipped_ ? 1 : std::min(room, 1.0);
    return measure_whole(ray, share * length) / share;
  }

  double measure_whole(const Ray& ray, double length) {
    const Trial& trial = oracle_.trial();
    if (!oracle_.evaluate(ray, -length)) return std::nan("");
    const double gain = trial.gain;
    copy(size_, trial.end.subgradient, change_);
    if (!oracle_.evaluate(ray, length)) return std::nan("");
    combine(size_, {{1, change_}, {-1, trial.end.subgradient}}, change_);
    return std::max(std::abs(gain + trial.gain),
                    std::abs(length * dot(size_, change_, ray.image))) /
           2;
  }

  // False if f is too flat that way. The length is then a safe one.
  bool find_length(const double* direction, double& length) {
    const Ray ray = oracle_.ray(direction);
    const double limit = oracle_.chart().step_limit(ray);
    double terms = 0;
    for (size_t i = 0; i < size_; ++i) terms += std::abs(direction[i]) * slopes_[i];
    const double longest = std::min(limit, kMostCancellation * wanted_ / terms);
    const double first = length = std::min(length, longest);
    double low = 0;
    double high = kInfinity;
    for (int count = 0; count < kMostTries && low < longest; ++count) {
      const double share = measure(ray, length) / wanted_;
      if (share > 1 / kWindow && share < kWindow) return true;
      (share <= 1 ? low : high) = length;
      const double factor = std::isnan(share) ? 1 / kWindow : std::pow(share, -kCorrection);
      const double next =
          std::min(length * std::clamp(factor, 1 / kMostChange, kMostChange), longest);
      length = next > low && next < high ? next : std::sqrt(low) * std::sqrt(high);
    }
    length = low >= limit ? limit : high == kInfinity ? first : low > 0 ? low : length;
    return false;
  }

  // Only the first k + 1 entries of direction k are not zero.
  void conjugate(Metric& metric, size_t k, double length) {
    const double* direction = metric.column(k);
    const double pivot = dot(k + 1, change_, direction);
    if (!(length * pivot > wanted_ / kWindow)) return;  // f is concave that way
    for (size_t j = k + 1; j < size_; ++j) {
      double* later = metric.column(j);
      const double seen = dot(k + 1, change_, later) + change_[j];
      combine(k + 1, {{1, later}, {-seen / pivot, direction}}, later);
    }
  }

  Oracle& oracle_;
  size_t size_;
  double wanted_;
  bool is_clipped_ = false;  // the last step was
  Vector change_;
  Vector slopes_;  // the largest entries of the subgradients so far
};

}  // namespace

Metric whiten(Oracle& oracle, double rise) { return Whitening(oracle, rise).run(); }

}  // namespace rqnbm
