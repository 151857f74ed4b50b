#include "terms/max_barrier.hpp"

namespace rqnbm {
namespace {

// Newton's method finds the level t, until the duals sum to 1 within this.
constexpr double kLevelAccuracy = 1e-13;
constexpr int kMostLevelSteps = 60;
// A group of length zero has no direction, and counts as this long.
constexpr double kLeastLength = 1e-150;

}  // namespace

MaxBarrier::MaxBarrier(size_t groups, size_t size, bool is_absolute)
    : Barrier(groups, size),
      is_absolute_(is_absolute),
      rates_(is_mirrored() ? 2 * groups : groups) {
  weights_.diagonal.resize(groups);
  weights_.border.resize(entries());
  weights_.left.resize(size > 1 ? entries() : 0);
  weights_.right.resize(weights_.left.size());
}

double MaxBarrier::piece(const double* residual, size_t index) const {
  if (size_ > 1) return std::max(std::sqrt(product(residual, residual, index)), kLeastLength);
  return index < groups_ ? residual[index] : -residual[index - groups_];
}

double MaxBarrier::value(const double* residual) const {
  double top = piece(residual, 0);
  for (size_t i = 1; i < pieces(); ++i) {
    const double height = piece(residual, i);
    if (height > top || std::isnan(height)) top = height;
  }
  return top;
}

// With t = top + mu * lift, the duals are 1 / (lift + depth). The inverse of their sum is nearly
// linear in the lift, so Newton's method is applied to that.
double MaxBarrier::smooth(const double* residual, double mu, double* estimate) const {
  const double top = value(residual);
  for (size_t i = 0; i < pieces(); ++i) estimate[i] = (top - piece(residual, i)) / mu;
  double lift = 1;
  double total = 1;
  for (int count = 0; count < kMostLevelSteps; ++count) {
    const auto [sum, squares] = sweep<2>(pieces(), [&](Block block, double* sums) {
      for (size_t i = block.begin; i < block.begin + block.size; ++i) {
        const double dual = 1 / (lift + estimate[i]);
        sums[0] += dual;
        sums[1] += dual * dual;
      }
    });
    total = sum;
    if (!(sum - 1 > kLevelAccuracy)) break;
    lift += sum * (sum - 1) / squares;
  }
  const auto [logarithms] = sweep<1>(pieces(), [&](Block block, double* sum) {
    for (size_t i = block.begin; i < block.begin + block.size; ++i) {
      *sum += std::log(lift + estimate[i]);
      estimate[i] = 1 / ((lift + estimate[i]) * total);
    }
  });
  return top + mu * (lift - logarithms);
}

void MaxBarrier::multipliers(const double* residual, const double* duals, double* out) const {
  for_groups([&](size_t group) {
    if (size_ == 1) {
      out[group] = duals[group] - (is_mirrored() ? duals[groups_ + group] : 0);
      return;
    }
    const double rate = duals[group] / piece(residual, group);
    for (size_t i = group * size_; i < (group + 1) * size_; ++i) out[i] = rate * residual[i];
  });
}

void MaxBarrier::weigh(const double* residual, double mu, const double* duals,
                       const double* estimate) {
  for (size_t i = 0; i < pieces(); ++i) rates_[i] = duals[i] * estimate[i] / mu;
  weights_.total = std::accumulate(rates_.begin(), rates_.end(), 0.0);
  multipliers(residual, rates_.data(), weights_.border.data());
  for_groups([&](size_t group) {
    if (size_ == 1) {
      weights_.diagonal[group] = rates_[group] + (is_mirrored() ? rates_[groups_ + group] : 0);
      return;
    }
    // Along the group the weight is its rate. Across it, it is the curvature of the length.
    const double length = std::max(piece(residual, group), mu);
    const double across = weights_.diagonal[group] = duals[group] / length;
    for (size_t i = group * size_; i < (group + 1) * size_; ++i) {
      weights_.left[i] = residual[i] / length;
      weights_.right[i] = (across - rates_[group]) / 2 * weights_.left[i];
    }
  });
}

void MaxBarrier::update(const double* residual, const double* estimate, const double* change,
                        double* duals) const {
  const double mean = dot(entries(), weights_.border.data(), change) / weights_.total;
  double total = 0;
  for (size_t i = 0; i < pieces(); ++i) {
    const double rise =
        size_ > 1 ? product(residual, change, i) / piece(residual, i) : piece(change, i);
    const double least = kKept * std::min(duals[i], estimate[i]);
    total += duals[i] = std::max(estimate[i] + rates_[i] * (rise - mean), least);
  }
  combine(pieces(), {{1 / total, duals}}, duals);
}

void MaxBarrier::find_active(const double* residual, const double* duals, double scale,
                             bool* out) const {
  const double top = value(residual);
  std::fill_n(out, groups_, false);
  for (size_t i = 0; i < pieces(); ++i) {
    if (top - piece(residual, i) <= scale * duals[i]) out[i % groups_] = true;
  }
}

}  // namespace rqnbm
