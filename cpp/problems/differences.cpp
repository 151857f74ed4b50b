#include "problems/differences.hpp"

#include <algorithm>
#include <stdexcept>

#include "problems/spd_difference.hpp"
#include "problems/sphere_difference.hpp"

namespace rqnbm {
namespace {

constexpr size_t kMaxEntries = size_t{1} << 31;

template <template <size_t> class Kernel, class Body>
void with_order(size_t order, const Body& body) {
  if (order == 2) return body(Kernel<2>(order));
  if (order == 3) return body(Kernel<3>(order));
  body(Kernel<0>(order));
}

}  // namespace

template <class Body>
void Differences::with_kernel(const Body& body) const {
  if (geometry_ == Geometry::kSphere) return with_order<SphereDifference>(order_, body);
  with_order<SpdDifference>(order_, body);
}

Differences::Differences(Geometry geometry, size_t order, size_t points,
                         std::vector<std::int64_t> pairs)
    : geometry_(geometry), order_(order), points_(points), pairs_(std::move(pairs)) {
  const size_t rows = geometry == Geometry::kSpd ? order : 1;
  if (order == 0 || points == 0 || points > kMaxEntries / order / rows) {
    throw std::invalid_argument("the points must have from 1 to 2**31 entries in all");
  }
  const auto is_point = [&](std::int64_t i) { return i >= 0 && static_cast<size_t>(i) < points; };
  if (pairs_.size() % 2 != 0 || !std::all_of(pairs_.begin(), pairs_.end(), is_point)) {
    throw std::invalid_argument("pairs must hold two indices of points for each pair");
  }
  with_kernel([&](const auto& kernel) {
    each_ = {kernel.point_size(), kernel.difference_size(), kernel.saved_size()};
  });
}

size_t Differences::point_size() const { return points_ * each_.point; }
size_t Differences::difference_size() const { return count() * each_.difference; }
size_t Differences::saved_size() const { return count() * each_.saved; }
size_t Differences::jacobian_size() const { return difference_size() * 2 * each_.point; }

void Differences::evaluate(const double* points, double* differences, double* saved) const {
  with_kernel([&](auto kernel) {
    const size_t size = kernel.point_size();
    for (size_t e = 0; e < count(); ++e) {
      kernel.evaluate(points + pairs_[2 * e] * size, points + pairs_[2 * e + 1] * size,
                      differences + e * kernel.difference_size(), saved + e * kernel.saved_size());
    }
  });
}

void Differences::pullback(const double* saved, const double* multipliers, double* gradient) const {
  std::fill_n(gradient, point_size(), 0.0);
  with_kernel([&](auto kernel) {
    const size_t size = kernel.point_size();
    for (size_t e = 0; e < count(); ++e) {
      kernel.add_pullback(saved + e * kernel.saved_size(),
                          multipliers + e * kernel.difference_size(),
                          gradient + pairs_[2 * e] * size, gradient + pairs_[2 * e + 1] * size);
    }
  });
}

void Differences::jacobian(const double* saved, double* rows) const {
  // Any run of entries that covers the middle one is a unit vector.
  std::vector<double> units(2 * each_.difference, 0.0);
  units[each_.difference] = 1;
  with_kernel([&](auto kernel) {
    const size_t size = kernel.point_size(), entries = kernel.difference_size();
    for (size_t e = 0; e < count(); ++e) {
      for (size_t i = 0; i < entries; ++i) {
        double* row = rows + (e * entries + i) * 2 * size;
        std::fill_n(row, 2 * size, 0.0);
        kernel.add_pullback(saved + e * kernel.saved_size(), &units[entries - i], row, row + size);
      }
    }
  });
}

}  // namespace rqnbm
