// The chord u = a - b, stretched to the angle 2 atan2(|u|, |v|), with v = a + b. Unlike the arcsine
// of the chord, that keeps its accuracy and a bounded slope up to the antipode.
#pragma once

#include <cmath>
#include <cstddef>

namespace rqnbm {

// A positive Fixed is the order, known to the compiler.
template <std::size_t Fixed>
class SphereDifference {
  using size_t = std::size_t;

 public:
  explicit SphereDifference(size_t order) : order_(order) {}
  size_t point_size() const { return order(); }
  size_t difference_size() const { return order(); }
  size_t saved_size() const { return 3 * order() + 1; }

  // Saves u, the gradients of the stretch in u and in v, and the stretch.
  void evaluate(const double* a, const double* b, double* difference, double* saved) {
    const size_t n = order();
    double uu = 0, vv = 0;
    for (size_t i = 0; i < n; ++i) {
      uu += (a[i] - b[i]) * (a[i] - b[i]);
      vv += (a[i] + b[i]) * (a[i] + b[i]);
    }
    const double chord = std::sqrt(uu), sum = std::sqrt(vv), turn = 2 / (uu + vv);
    double stretch = 0, along_u = 0;
    if (uu < kSeriesLimit * vv) {
      const double square = uu / vv;
      stretch = (2 - square * (2.0 / 3 - square * 0.4)) / sum;
      along_u = (-4.0 / 3 + square * 1.6) / (vv * sum);
    } else {
      stretch = 2 * std::atan(chord / sum) / chord;
      along_u = (turn * sum - stretch) / uu;
    }
    const double along_v = sum > 0 ? -turn / sum : 0;
    for (size_t i = 0; i < n; ++i) {
      const double u = a[i] - b[i];
      difference[i] = stretch * u;
      saved[i] = u;
      saved[n + i] = along_u * u;
      saved[2 * n + i] = along_v * (a[i] + b[i]);
    }
    saved[3 * n] = stretch;
  }

  void add_pullback(const double* saved, const double* multipliers, double* to_a, double* to_b) {
    const size_t n = order();
    double overlap = 0;
    for (size_t i = 0; i < n; ++i) overlap += saved[i] * multipliers[i];
    for (size_t i = 0; i < n; ++i) {
      const double by_u = saved[3 * n] * multipliers[i] + overlap * saved[n + i];
      const double by_v = overlap * saved[2 * n + i];
      to_a[i] += by_v + by_u;
      to_b[i] += by_v - by_u;
    }
  }

 private:
  static constexpr double kSeriesLimit = 1e-5;  // three terms are exact to rounding below it
  size_t order() const { return Fixed > 0 ? Fixed : order_; }
  size_t order_;
};

}  // namespace rqnbm
