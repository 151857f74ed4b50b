#include "solver/chart.hpp"

namespace rqnbm {
namespace {

Sizes widest(const Manifold& manifold, const Manifold* flat) {
  Sizes sizes = manifold.sizes();
  if (flat) {
    sizes.frame = std::max(sizes.frame, flat->sizes().frame);
    sizes.work = std::max(sizes.work, flat->sizes().work);
  }
  return sizes;
}

}  // namespace

Chart::Chart(const Manifold& manifold)
    : manifold_(manifold),
      flat_(manifold.flat_chart()),
      sizes_(widest(manifold, flat_.get())),
      work_(sizes_.work),
      renewed_(sizes_.frame),
      plain_(sizes_.dimension) {}

void Chart::flatten() {
  is_flat_ = has_edge();
  metric_.reset();
}

void Chart::reset() {
  is_flat_ = false;
  metric_.reset();
}

void Chart::take_subgradient(Iterate& at, const double* euclidean) {
  space().coordinates(at.place(), euclidean, metric_ ? plain_ : at.subgradient, work_);
  if (metric_) metric_->apply_adjoint(plain_, at.subgradient);
}

const double* Chart::without_metric(const double* step) {
  if (!metric_) return step;
  metric_->apply(step, plain_);
  return plain_;
}

// With a metric, the velocity is that of transport by parallelization. An ill-conditioned inverse
// of T would blow up the small correction that locks it.
bool Chart::retract(const Ray& ray, double length, Trial& to) {
  const bool arrived = space().retract(ray.start.place(), without_metric(ray.image), -length,
                                       {to.end.point, to.end.frame, to.velocity}, work_);
  if (metric_) copy(dimension(), ray.image, to.velocity);
  return arrived;
}

double Chart::step_limit(const Ray& ray) {
  const double* image = without_metric(ray.image);
  return space().step_limit(image, metric_ ? norm(dimension(), image) : ray.norm);
}

void Chart::renew_frame(Iterate& at, const std::function<void(const Isometry&)>& rewrite) {
  if (!space().renew_frame(at.place(), renewed_, work_)) return;
  Isometry change = [&](double* coordinates) {
    space().change_frame(at.place(), renewed_, coordinates, work_);
  };
  if (metric_) change = metric_->follow(change);
  change(at.subgradient);
  rewrite(change);
  std::swap(at.frame, renewed_);
}

void Chart::archive(Archive& archive) {
  archive.flag("chart.is_flat", is_flat_);
  is_flat_ = is_flat_ && has_edge();
  bool has_metric = metric_.has_value();
  archive.flag("chart.has_metric", has_metric);
  if (!has_metric) return metric_.reset();
  size_t is_dense = metric_ && metric_->is_dense() ? 1 : 0;
  archive.count("chart.is_dense", is_dense, dimension() <= kLargestDenseMetric ? 1 : 0);
  if (!metric_ || metric_->is_dense() != (is_dense == 1)) {
    metric_.emplace(dimension(), is_dense == 1);
  }
  metric_->archive(archive);
}

}  // namespace rqnbm
