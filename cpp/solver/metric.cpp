#include "solver/metric.hpp"

#include "operators/storage.hpp"

namespace rqnbm {

Metric::Metric(size_t size, bool dense)
    : size_(size), entries_(dense ? size * size : size), shear_(size), pivot_(size) {
  if (dense) columns_ = rows_of(entries_, size, size);
  for (size_t i = 0; i < size; ++i) entries_[dense ? i * size + i : i] = 1;
}

double* Metric::set_shear(size_t pivot) {
  pivot_ = pivot;
  return shear_;
}

void Metric::apply(const double* step, double* out) const {
  if (is_dense()) {
    std::fill_n(out, size_, 0.0);
    return add_rows(size_, columns_.data(), step, size_, out);
  }
  for (size_t i = 0; i < size_; ++i) out[i] = entries_[i] * step[i];
  if (is_sheared()) out[pivot_] -= dot(size_, shear_, out);
}

void Metric::apply_adjoint(const double* subgradient, double* out) const {
  if (is_dense()) return dots(size_, columns_.data(), size_, subgradient, out);
  if (is_sheared()) {
    combine(size_, {{1, subgradient}, {-subgradient[pivot_], shear_}}, out);
    subgradient = out;
  }
  for (size_t i = 0; i < size_; ++i) out[i] = entries_[i] * subgradient[i];
}

// A dense T turns with the frame. The other kind cannot, so the vectors turn instead.
Isometry Metric::follow(const Isometry& isometry) {
  if (is_dense()) {
    for (size_t i = 0; i < size_; ++i) isometry(column(i));
    return [](double*) {};
  }
  return [this, isometry](double* vector) {
    for (size_t i = 0; i < size_; ++i) vector[i] /= entries_[i];
    if (is_sheared()) combine(size_, {{1, vector}, {vector[pivot_], shear_}}, vector);
    isometry(vector);
    apply_adjoint(vector, vector);
  };
}

void Metric::archive(Archive& archive) {
  archive.array("metric", entries_, entries_.size());
  archive.count("metric.pivot", pivot_, size_);
  if (is_sheared()) archive.array("metric.shear", shear_, size_);
}

}  // namespace rqnbm
