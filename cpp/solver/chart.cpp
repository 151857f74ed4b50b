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

Chart::Chart(const Manifold& manifold, const Box* box)
    : manifold_(manifold),
      box_(box),
      flat_(manifold.flat_chart()),
      sizes_(widest(manifold, flat_.get())),
      work_(sizes_.work),
      renewed_(sizes_.frame),
      plain_(sizes_.dimension),
      clipped_(box ? box->size() : 0) {}

void Chart::flatten() {
  is_flat_ = has_edge();
  metric_.reset();
}

void Chart::reset() {
  is_flat_ = false;
  metric_.reset();
}

void Chart::take_subgradient(const Iterate& at, const double* euclidean, double* out) {
  from_ambient(at, euclidean, metric_ ? static_cast<double*>(plain_) : out);
  if (metric_) metric_->apply_adjoint(plain_, out);
}

const double* Chart::with_metric(const double* plain_subgradient) {
  if (!metric_) return plain_subgradient;
  metric_->apply_adjoint(plain_subgradient, plain_);
  return plain_;
}

const double* Chart::without_metric(const double* step) {
  if (!metric_) return step;
  metric_->apply(step, plain_);
  return plain_;
}

// With a metric, the velocity is that of transport by parallelization. An ill-conditioned inverse
// of T would blow up the small correction that locks it.
bool Chart::retract(const Ray& ray, double length, Trial& to) {
  const bool arrived =
      space().retract(ray.start.place(), ray.plain ? ray.plain : without_metric(ray.image), -length,
                      {to.end.point, to.end.frame, to.velocity}, work_);
  if (metric_) copy(dimension(), ray.image, to.velocity);
  if (box_ && arrived) to.is_bent = clip(*box_, ray.start.point, to.end.point, clipped_);
  return arrived;
}

double Chart::along_clipped(const double* euclidean) const {
  double sum = 0;
  for (size_t i = 0; i < clipped_.size(); ++i) sum += clipped_[i] * euclidean[(*box_)[i].entry];
  return sum;
}

double Chart::room_both_ways(const Ray& ray) {
  double room = kInfinity;
  if (!box_) return room;
  const double* plain = without_metric(ray.image);
  for (const Bound& bound : *box_) {
    const double entry = ray.start.point[bound.entry];
    const double speed = std::abs(plain[bound.coordinate]);
    if (speed > 0)
      room = std::min({room, (entry - bound.lower) / speed, (bound.upper - entry) / speed});
  }
  return room;
}

void Chart::point_inwards(const Iterate& at, double* image) const {
  if (!box_ || metric_) return;
  for (const Bound& bound : *box_) {
    double& entry = image[bound.coordinate];
    if (at.point[bound.entry] == (entry > 0 ? bound.lower : bound.upper)) entry = -entry;
  }
}

void Chart::clip_step(const Iterate& at, double* step,
                      const std::function<void(size_t)>& on_clip) const {
  for (const Bound& bound : *box_) {
    const double entry = at.point[bound.entry];
    const double kept =
        std::clamp(step[bound.coordinate], bound.lower - entry, bound.upper - entry);
    if (kept == step[bound.coordinate]) continue;
    step[bound.coordinate] = kept;
    on_clip(bound.coordinate);
  }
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
