#include "solver/metric.hpp"

#include "operators/storage.hpp"

namespace rqnbm {

Metric::Metric(size_t size, const double* lengths, bool dense)
    : size_(size), entries_(dense ? size * size : size) {
  if (dense) columns_ = rows_of(entries_, size, size);
  for (size_t i = 0; i < size; ++i) entries_[dense ? i * size + i : i] = lengths[i];
}

void Metric::apply(const double* step, double* out) const {
  if (!is_dense()) return apply_adjoint(step, out);
  std::fill_n(out, size_, 0.0);
  add_rows(size_, columns_.data(), step, size_, out);
}

void Metric::apply_adjoint(const double* subgradient, double* out) const {
  if (is_dense()) return dots(size_, columns_.data(), size_, subgradient, out);
  for (size_t i = 0; i < size_; ++i) out[i] = entries_[i] * subgradient[i];
}

// A dense T turns with the frame. A diagonal one cannot, so the vectors turn instead.
Isometry Metric::follow(const Isometry& isometry) {
  if (is_dense()) {
    for (size_t i = 0; i < size_; ++i) isometry(column(i));
    return [](double*) {};
  }
  return [this, isometry](double* vector) {
    for (size_t i = 0; i < size_; ++i) vector[i] /= entries_[i];
    isometry(vector);
    for (size_t i = 0; i < size_; ++i) vector[i] *= entries_[i];
  };
}

void Metric::archive(Archive& archive) { archive.array("metric", entries_, entries_.size()); }

}  // namespace rqnbm
