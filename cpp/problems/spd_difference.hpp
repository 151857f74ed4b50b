// log(M), with M = W B W' and W the inverse of the Cholesky factor of A. Its lower triangle is
// packed, with sqrt(2) off the diagonal. Only the symmetric parts of A and B count.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>

namespace rqnbm {

// A positive Fixed is the order, known to the compiler. The loops are plain, since the matrices
// are many and tiny, and a call of LAPACK would cost more than the work.
template <std::size_t Fixed>
class SpdDifference {
  using size_t = std::size_t;

 public:
  explicit SpdDifference(size_t order) : order_(order), work_(4 * order * order) {}
  size_t point_size() const { return order() * order(); }
  size_t difference_size() const { return order() * (order() + 1) / 2; }
  size_t saved_size() const { return 4 * point_size() + order(); }

  // Saves W, the eigenvectors U of M as rows, U W, the divided differences of log at the
  // eigenvalues, and those.
  void evaluate(const double* a, const double* b, double* difference, double* saved) {
    const size_t n = order(), square = n * n;
    double *whitener = saved, *axes = saved + square, *slopes = saved + 3 * square;
    double *values = saved + 4 * square, *matrix = work(0), *logs = work(1);
    invert_factor(a, whitener);

    // Near A, the eigenvalues of M - I keep the digits of a tiny distance. Far away, those of M
    // keep the digits of a tiny eigenvalue.
    fill(work(1), [&](size_t i, size_t j) { return entry(b, i, j) - entry(a, i, j); });
    sandwich<false>(whitener, work(1), matrix);
    double distance = 0;
    for (size_t i = 0; i < square; ++i) distance += matrix[i] * matrix[i];
    const bool near = distance < 0.25;
    if (!near) {
      fill(work(1), [&](size_t i, size_t j) { return entry(b, i, j); });
      sandwich<false>(whitener, work(1), matrix);
    }
    diagonalize(matrix, axes);
    for (size_t i = 0; i < n; ++i) {
      const double value = matrix[i * n + i];
      values[i] = near ? 1 + value : value;
      logs[i] = near ? std::log1p(value) : std::log(value);
    }
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        slopes[i * n + j] = slopes[j * n + i] = log_slope(values[i], values[j], logs[i] - logs[j]);
        *difference++ = (i == j ? 1 : kRootTwo) *
                        sum([&](size_t k) { return axes[k * n + i] * logs[k] * axes[k * n + j]; });
      }
    }
    product(axes, whitener, saved + 2 * square);
  }

  // With G the gradient in M, that in B is W' G W. A moves M by -(K M + M K'), where K is the
  // lower triangle of W dA W' with half its diagonal.
  void add_pullback(const double* saved, const double* multipliers, double* to_a, double* to_b) {
    const size_t n = order(), square = n * n;
    const double *whitener = saved, *axes = saved + square, *both = saved + 2 * square;
    const double *slopes = saved + 3 * square, *values = saved + 4 * square;
    double *given = work(0), *gradient = work(1), *result = work(2);
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        given[i * n + j] = given[j * n + i] = *multipliers++ * (i == j ? 1 : kRootTwo / 2);
      }
    }
    sandwich<false>(axes, given, gradient);
    for (size_t i = 0; i < square; ++i) gradient[i] *= slopes[i];
    sandwich<true>(both, gradient, result);
    for (size_t i = 0; i < square; ++i) to_b[i] += result[i];

    fill(given, [&](size_t i, size_t j) { return gradient[i * n + j] * values[j]; });
    sandwich<true>(axes, given, gradient);  // the lower triangle of G M, mirrored
    sandwich<true>(whitener, gradient, result);
    for (size_t i = 0; i < square; ++i) to_a[i] -= result[i];
  }

 private:
  static constexpr double kRootTwo = 1.4142135623730951;
  static constexpr int kMaxSweeps = 40;

  size_t order() const { return Fixed > 0 ? Fixed : order_; }
  double* work(size_t index) { return work_.data() + index * point_size(); }

  double entry(const double* matrix, size_t i, size_t j) const {
    return (matrix[i * order() + j] + matrix[j * order() + i]) / 2;
  }

  template <class Term>
  double sum(const Term& term) const {
    double total = 0;
    for (size_t k = 0; k < order(); ++k) total += term(k);
    return total;
  }

  template <class Entry>
  void fill(double* out, const Entry& value) const {
    for (size_t i = 0; i < order(); ++i) {
      for (size_t j = 0; j < order(); ++j) out[i * order() + j] = value(i, j);
    }
  }

  void product(const double* left, const double* right, double* out) const {
    const size_t n = order();
    fill(out, [&](size_t i, size_t j) {
      return sum([&](size_t k) { return left[i * n + k] * right[k * n + j]; });
    });
  }

  // The lower triangle of F X F', or of F' X F if Transposed, mirrored into the upper one.
  template <bool Transposed>
  void sandwich(const double* factor, const double* inside, double* out) {
    const size_t n = order();
    const auto at = [&](size_t i, size_t k) { return factor[Transposed ? k * n + i : i * n + k]; };
    double* half = work(3);
    fill(half, [&](size_t i, size_t j) {
      return sum([&](size_t k) { return at(i, k) * inside[k * n + j]; });
    });
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        out[i * n + j] = out[j * n + i] = sum([&](size_t k) { return half[i * n + k] * at(j, k); });
      }
    }
  }

  // A pivot that is not positive spreads NaN.
  void invert_factor(const double* matrix, double* inverse) {
    const size_t n = order();
    double* factor = work(0);
    std::fill_n(inverse, n * n, 0.0);
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        double rest = entry(matrix, i, j);
        for (size_t k = 0; k < j; ++k) rest -= factor[i * n + k] * factor[j * n + k];
        if (j < i) {
          factor[i * n + j] = rest * inverse[j * n + j];
        } else {
          inverse[i * n + i] = rest > 0 ? 1 / std::sqrt(rest) : std::nan("");
        }
      }
      for (size_t j = 0; j < i; ++j) {
        double rest = 0;
        for (size_t k = j; k < i; ++k) rest -= factor[i * n + k] * inverse[k * n + j];
        inverse[i * n + j] = rest * inverse[i * n + i];
      }
    }
  }

  // Jacobi's rotations leave the eigenvalues on the diagonal, and the eigenvectors as rows.
  void diagonalize(double* matrix, double* axes) const {
    const size_t n = order();
    fill(axes, [](size_t i, size_t j) { return i == j ? 1.0 : 0.0; });
    bool moved = true;
    for (int sweep = 0; moved && sweep < kMaxSweeps; ++sweep) {
      moved = false;
      for (size_t p = 0; p < n; ++p) {
        for (size_t q = p + 1; q < n; ++q) moved = annihilate(p, q, matrix, axes) || moved;
      }
    }
  }

  bool annihilate(size_t p, size_t q, double* matrix, double* axes) const {
    constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
    const size_t n = order();
    const double off = matrix[p * n + q], first = matrix[p * n + p], second = matrix[q * n + q];
    if (!(off * off > kEpsilon * kEpsilon * std::abs(first * second))) return false;
    const double gap = (second - first) / 2;
    const double tangent = off / (gap + std::copysign(std::sqrt(gap * gap + off * off), gap));
    const double cosine = 1 / std::sqrt(1 + tangent * tangent), sine = tangent * cosine;
    for (size_t k = 0; k < n; ++k) {
      for (double* rows : {matrix, axes}) {
        const double upper = rows[p * n + k], lower = rows[q * n + k];
        rows[p * n + k] = cosine * upper - sine * lower;
        rows[q * n + k] = sine * upper + cosine * lower;
      }
    }
    for (size_t k = 0; k < n; ++k) {
      matrix[k * n + p] = matrix[p * n + k];
      matrix[k * n + q] = matrix[q * n + k];
    }
    matrix[p * n + p] = first - tangent * off;
    matrix[q * n + q] = second + tangent * off;
    matrix[p * n + q] = matrix[q * n + p] = 0;
    return true;
  }

  // (log x - log y) / (x - y), which is 2 atanh(z) / (z (x + y)) with z = (x - y) / (x + y).
  static double log_slope(double x, double y, double rise) {
    const double ratio = (x - y) / (x + y), square = ratio * ratio;
    if (square > 1e-4) return rise / (x - y);
    return 2 * (1 + square * (1.0 / 3 + square * (0.2 + square / 7))) / (x + y);
  }

  size_t order_;
  std::vector<double> work_;
};

}  // namespace rqnbm
