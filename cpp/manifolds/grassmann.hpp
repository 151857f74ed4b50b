#pragma once

#include <cmath>

#include "manifolds/orthonormal.hpp"

namespace rqnbm {

// Subspaces, each held as an orthonormal basis. Tangent vectors are horizontal: A = 0. The polar
// retraction keeps its own velocity horizontal, which qf does not.
template <class Scalar>
class Grassmann final : public Orthonormal<Scalar> {
 public:
  Grassmann(size_t rows, size_t columns)
      : Orthonormal<Scalar>(rows, columns, 0, eigen_work_size<Scalar>(columns)) {}

  void coordinates(Place at, const double* subgradient, double* out, double* work) const override {
    this->split(at, subgradient, out, work);
  }

  void tangent(Place at, const double* coordinates, double* out, double* work) const override {
    Scratch scratch(work);
    Scalar* turn = scratch.take<Scalar>(p_ * p_);
    std::fill_n(turn, p_ * p_, Scalar{});
    this->join(at, turn, coordinates, out, scratch.rest());
  }

  bool retract(Place from, const double* direction, double length, Arrival to,
               double* work) const override {
    return this->advance(from, direction, length, to, work) != nullptr;
  }

  // One for each principal angle that can open.
  double extent(const double*) const override {
    return std::sqrt(static_cast<double>(std::min(p_, n_ - p_)));
  }

 private:
  bool normalise(Scalar* gram, double* work) const override {
    return map_eigenvalues<Scalar>(
        p_, gram, [](double value) { return 1 / std::sqrt(value); }, work);
  }

  using Orthonormal<Scalar>::n_;
  using Orthonormal<Scalar>::p_;
};

}  // namespace rqnbm
