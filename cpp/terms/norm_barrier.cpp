#include "terms/norm_barrier.hpp"

namespace rqnbm {
namespace {

// Keeps a weight positive when its dual has reached the boundary by rounding.
constexpr double kLeastSlack = 1e-16;

}  // namespace

NormBarrier::NormBarrier(size_t groups, size_t size, bool is_hinge)
    : Barrier(groups, size), is_hinge_(is_hinge) {
  weights_.diagonal.resize(groups);
  weights_.left.resize(size > 1 ? entries() : 0);
  weights_.right.resize(weights_.left.size());
}

double NormBarrier::value(const double* residual) const {
  return sum_groups([&](size_t group) {
    if (size_ > 1) return std::sqrt(product(residual, residual, group));
    return is_hinge_ ? std::max(residual[group], 0.0) : std::abs(residual[group]);
  });
}

double NormBarrier::smooth(const double* residual, double mu, double* estimate) const {
  return sum_groups([&](size_t group) {
    const double squared = share() * share() * product(residual, residual, group);
    const double height = std::sqrt(squared + mu * mu) + mu;
    const double rate = share() / height;
    for (size_t i = group * size_; i < (group + 1) * size_; ++i) estimate[i] = rate * residual[i];
    return height - mu * std::log(height / mu) + (is_hinge_ ? residual[group] / 2 : 0);
  });
}

void NormBarrier::multipliers(const double*, const double* duals, double* out) const {
  for (size_t i = 0; i < entries(); ++i) out[i] = is_hinge_ ? (duals[i] + 1) / 2 : duals[i];
}

void NormBarrier::weigh(const double* residual, double mu, const double* duals, const double*) {
  const double squared_share = share() * share();
  for_groups([&](size_t group) {
    const double root = std::sqrt(squared_share * product(residual, residual, group) + mu * mu);
    weights_.diagonal[group] = squared_share / (root + mu);
    if (size_ == 1) {
      const double slack = 1 - duals[group] * share() * residual[group] / root;
      weights_.diagonal[group] *= std::max(slack, kLeastSlack);
      return;
    }
    const double rate = weights_.diagonal[group] / (2 * root);
    for (size_t i = group * size_; i < (group + 1) * size_; ++i) {
      weights_.left[i] = duals[i];
      weights_.right[i] = rate * residual[i];
    }
  });
}

// Newton's equation has left right' twice, where the weights have its symmetric part.
void NormBarrier::update(const double*, const double* estimate, const double* change,
                         double* duals) const {
  for_groups([&](size_t group) {
    const double longest =
        std::sqrt(std::max(product(duals, duals, group), product(estimate, estimate, group)));
    const double along = size_ > 1 ? 2 * product(weights_.right.data(), change, group) : 0;
    const double rate = weights_.diagonal[group] / share();
    const size_t first = group * size_;
    for (size_t i = first; i < first + size_; ++i) {
      duals[i] = estimate[i] + rate * change[i] - along * duals[i];
    }
    const double allowed = 1 - kKept * (1 - longest);
    const double length = std::sqrt(product(duals, duals, group));
    for (size_t i = first; i < first + size_ && length > allowed; ++i) duals[i] *= allowed / length;
  });
}

// Of a length and its dual's slack, one vanishes with mu.
void NormBarrier::find_active(const double* residual, const double* duals, double scale,
                              bool* out) const {
  for_groups([&](size_t group) {
    const double slack = 1 - std::sqrt(product(duals, duals, group));
    out[group] = std::sqrt(product(residual, residual, group)) <= scale * slack;
  });
}

}  // namespace rqnbm
