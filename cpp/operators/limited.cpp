#include "operators/limited.hpp"

namespace rqnbm {

void Limited::reset(double scale) {
  pairs_.clear();
  diagonal_.reset();
  scale_ = scale;
  damping_ = 1;
  scaled_ = false;
}

void Limited::estimate_diagonal(double* out) {
  const float* entries = diagonal_.entries();
  const double scale = scale_ * damping_;
  for (size_t i = 0; i < size_; ++i) out[i] = scale * entries[i];
}

void Limited::after_serious(const Secant& secant) {
  if (secant.is_convex()) {
    const double ratio = diagonal_.learn(secant);
    // The newest pair's ratio collapses at a kink, so it is only a floor. Above it the scale moves
    // part of the way to where this step would have had the right length.
    const double best = std::clamp(damping_ * secant.best_length(), 0.25, 4.0);
    if (ratio > 0) scale_ = scaled_ ? std::max(ratio, scale_ * std::sqrt(best)) : ratio;
    scaled_ = true;
    pairs_.push(secant);
  }
  damping_ = 1;
  apply(secant.fresh.vector, secant.fresh.image);
}

// H is damped so that the old aggregate's energy does not rise. The QP can keep that aggregate, so
// w does not rise either.
void Limited::before_aggregation(const Secant& secant) {
  if (!secant.is_convex()) return apply(secant.fresh.vector, secant.fresh.image);
  const Tracked own = secant.own;
  const Tracked aggregate = secant.aggregate;
  const bool distinct = aggregate.vector != own.vector;
  pairs_.push(secant);
  if (distinct) {
    find_images({{own.vector, own.image}, {aggregate.vector, aggregate.image}});
  } else {
    apply(own.vector, own.image);
  }
  const double before = secant.expected / secant.length / secant.length;
  const double after = dot(size_, aggregate.vector, aggregate.image);
  const double factor = after > before ? before / after : 1;
  damping_ *= factor;
  const double* step = pairs_.steps()[pairs_.count() - 1];
  sweep<0>(size_, [&](Block block, double*) {
    if (factor < 1) block.combine({{factor, own.image}}, own.image);
    if (factor < 1 && distinct) block.combine({{factor, aggregate.image}}, aggregate.image);
    // The secant equation gives the third image for free.
    block.combine({{1 / secant.weight, own.image}, {damping_ / secant.weight, step}},
                  secant.fresh.image);
  });
}

void Limited::archive(Archive& archive) {
  archive.number("limited.scale", scale_);
  archive.number("limited.damping", damping_);
  archive.flag("limited.scaled", scaled_);
  pairs_.archive(archive);
  diagonal_.archive(archive);
}

}  // namespace rqnbm
