#include "manifolds/spd.hpp"

#include "linalg/inlined.hpp"
#include "manifolds/hermitian.hpp"
#include "manifolds/stretch.hpp"

namespace rqnbm {
namespace {

template <class Scalar>
Sizes spd_sizes(size_t n) {
  const size_t square = checked_size(checked_size(n, n), kWidth<Scalar>);
  return {hermitian::dimension<Scalar>(n), square, square, 3 * square + eigen_work_size<Scalar>(n)};
}

}  // namespace

template <class Scalar>
PositiveDefinite<Scalar>::PositiveDefinite(size_t order)
    : Manifold(spd_sizes<Scalar>(order)), n_(order) {}

template <class Scalar>
void PositiveDefinite<Scalar>::congruence(const Scalar* outer, const Scalar* matrix, double* out,
                                          double* work) const {
  Scalar* half = as_scalars<Scalar>(work);
  Scalar* whole = half + n_ * n_;
  multiply({n_, n_, n_}, 1, {outer, n_}, {matrix, n_}, 0, half);
  multiply({n_, n_, n_}, 1, {half, n_}, transposed(outer, n_), 0, whole);
  hermitian::pack(n_, whole, out);
}

template <class Scalar>
void PositiveDefinite<Scalar>::coordinates(Place at, const double* subgradient, double* out,
                                           double* work) const {
  congruence(as_scalars<Scalar>(at.frame), as_scalars<Scalar>(subgradient), out, work);
}

template <class Scalar>
void PositiveDefinite<Scalar>::tangent(Place at, const double* coordinates, double* out,
                                       double* work) const {
  const Scalar* factor = as_scalars<Scalar>(at.frame);
  Scalar* vector = as_scalars<Scalar>(out);
  Scalar* half = as_scalars<Scalar>(work);
  hermitian::unpack(n_, coordinates, 1, vector);
  multiply({n_, n_, n_}, 1, {vector, n_}, {factor, n_}, 0, half);
  multiply({n_, n_, n_}, 1, transposed(factor, n_), {half, n_}, 0, vector);
  hermitian::mirror(n_, vector);
}

template <class Scalar>
bool PositiveDefinite<Scalar>::retract(Place from, const double* direction, double length,
                                       Arrival to, double* work) const {
  Scratch scratch(work);
  Scalar* step = scratch.take<Scalar>(n_ * n_);
  hermitian::unpack(n_, direction, length / 2, step);
  // exp - 1, so that a short step adds little rounding to the factor.
  const auto growth = [](double value) { return std::expm1(value); };
  if (!map_eigenvalues<Scalar>(n_, step, growth, scratch.rest())) return false;
  Scalar* factor = as_scalars<Scalar>(to.frame);
  Scalar* point = as_scalars<Scalar>(to.point);
  std::copy_n(from.frame, sizes().frame, to.frame);
  multiply({n_, n_, n_}, 1, {step, n_}, {as_scalars<Scalar>(from.frame), n_}, 1, factor);
  multiply({n_, n_, n_}, 1, transposed(factor, n_), {factor, n_}, 0, point);
  hermitian::mirror(n_, point);
  inlined::copy(sizes().dimension, direction, to.velocity);
  return safely_definite(n_, point, step);
}

template <class Scalar>
double PositiveDefinite<Scalar>::step_limit(const double*, double norm) const {
  return kLongestStretch * extent(nullptr) / norm;
}

template <class Scalar>
double PositiveDefinite<Scalar>::extent(const double*) const {
  return std::sqrt(static_cast<double>(n_));
}

template <class Scalar>
void PositiveDefinite<Scalar>::make_frame(const double* point, double* frame, double*) const {
  std::copy_n(point, sizes().point, frame);
  if (!cholesky<Scalar>(n_, as_scalars<Scalar>(frame))) {
    std::fill_n(frame, sizes().frame, std::nan(""));
  }
}

// Two factors F and G of one point differ by the unitary matrix G F^-1.
template <class Scalar>
void PositiveDefinite<Scalar>::change_frame(Place at, const double* renewed, double* coordinates,
                                            double* work) const {
  const size_t square = n_ * n_;
  Scratch scratch(work);
  Scalar* matrix = scratch.take<Scalar>(square);
  Scalar* inverse = scratch.take<Scalar>(square);
  Scalar* rotation = scratch.take<Scalar>(square);
  std::copy_n(as_scalars<Scalar>(at.frame), square, matrix);
  if (!invert<Scalar>(n_, matrix, inverse, scratch.rest())) return;
  multiply({n_, n_, n_}, 1, {as_scalars<Scalar>(renewed), n_}, {inverse, n_}, 0, rotation);
  hermitian::unpack(n_, coordinates, 1, matrix);
  congruence(rotation, matrix, coordinates, scratch.rest());
}

template class PositiveDefinite<double>;
template class PositiveDefinite<Complex>;

}  // namespace rqnbm
