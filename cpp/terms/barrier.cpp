#include "terms/barrier.hpp"

#include <stdexcept>

#include "manifolds/manifold.hpp"
#include "terms/max_barrier.hpp"
#include "terms/norm_barrier.hpp"

namespace rqnbm {

void Barrier::apply(const double* vector, double* out) const {
  const Weights& w = weights_;
  for_groups([&](size_t group) {
    const double along_left = w.left.empty() ? 0 : product(w.left.data(), vector, group);
    const double along_right = w.left.empty() ? 0 : product(w.right.data(), vector, group);
    for (size_t i = group * size_; i < (group + 1) * size_; ++i) {
      out[i] = w.diagonal[group] * vector[i];
      if (!w.left.empty()) out[i] -= w.left[i] * along_right + w.right[i] * along_left;
    }
  });
  if (w.border.empty()) return;
  const double share = dot(entries(), w.border.data(), vector) / w.total;
  combine(entries(), {{1, out}, {-share, w.border.data()}}, out);
}

std::unique_ptr<Barrier> make_barrier(Kind kind, size_t groups, size_t size) {
  checked_size(groups, size);
  if ((kind == Kind::kHinge || kind == Kind::kMax) && size != 1) {
    throw std::invalid_argument("a hinge or a maximum must have groups of one entry");
  }
  if (kind == Kind::kMax || kind == Kind::kMaxAbs) {
    return std::make_unique<MaxBarrier>(groups, size, kind == Kind::kMaxAbs);
  }
  return std::make_unique<NormBarrier>(groups, size, kind == Kind::kHinge);
}

}  // namespace rqnbm
