#include "manifolds/orthonormal.hpp"

#include <stdexcept>

#include "linalg/inlined.hpp"
#include "manifolds/pivot.hpp"

namespace rqnbm {
namespace {

template <class Scalar>
Sizes sizes_of(size_t n, size_t p, size_t turns, size_t normalise_work) {
  const size_t entries = checked_size(checked_size(n, p), kWidth<Scalar>);
  if (p > n) throw std::invalid_argument("orthonormal columns cannot outnumber the rows");
  const size_t square = kWidth<Scalar> * p * p;
  return {turns + entries - square, entries, n > p ? 2 * square : 0,
          2 * entries + 4 * square + std::max(polar_work_size<Scalar>(p), normalise_work)};
}

}  // namespace

template <class Scalar>
Orthonormal<Scalar>::Orthonormal(size_t rows, size_t columns, size_t turns, size_t normalise_work)
    : Manifold(sizes_of<Scalar>(rows, columns, turns, normalise_work)),
      n_(rows),
      p_(columns),
      turns_(turns) {}

template <class Scalar>
const Scalar* Orthonormal<Scalar>::split(Place at, const double* matrix, double* coordinates,
                                         double* work) const {
  const size_t square = p_ * p_;
  const Scalar* point = scalars(at.point);
  Scratch scratch(work);
  Scalar* overlap = scratch.take<Scalar>(square);
  multiply({p_, p_, n_}, 1, transposed(point, p_), {scalars(matrix), p_}, 0, overlap);
  if (n_ == p_) return overlap;
  const Scalar* frame = scalars(at.frame);
  Scalar* reflected = scratch.take<Scalar>(square);
  Scalar* weights = scratch.take<Scalar>(square);
  std::copy_n(overlap, square, reflected);
  multiply({p_, p_, p_}, 1, transposed(frame, p_), {scalars(matrix), p_}, 1, reflected);
  multiply({p_, p_, p_}, 1, transposed(frame + square, p_), {reflected, p_}, 0, weights);
  double* normal = coordinates + turns_;
  inlined::copy(sizes().dimension - turns_, matrix + square * kWidth<Scalar>, normal);
  multiply({n_ - p_, p_, p_}, -1, {point + square, p_}, {weights, p_}, 1, scalars(normal));
  return overlap;
}

template <class Scalar>
void Orthonormal<Scalar>::join(Place at, Scalar* turn, const double* coordinates, double* out,
                               double* work) const {
  const size_t square = p_ * p_;
  const Scalar* point = scalars(at.point);
  if (n_ > p_) {
    const Scalar* frame = scalars(at.frame);
    const double* normal = coordinates + turns_;
    Scratch scratch(work);
    Scalar* overlap = scratch.take<Scalar>(square);
    Scalar* weights = scratch.take<Scalar>(square);
    multiply({p_, p_, n_ - p_}, 1, transposed(point + square, p_), {scalars(normal), p_}, 0,
             overlap);
    multiply({p_, p_, p_}, -1, {frame + square, p_}, {overlap, p_}, 0, weights);
    multiply({p_, p_, p_}, 1, {frame, p_}, {weights, p_}, 0, scalars(out));
    inlined::copy(sizes().dimension - turns_, normal, out + square * kWidth<Scalar>);
    for (size_t i = 0; i < square; ++i) turn[i] += weights[i];
  }
  multiply({n_, p_, p_}, 1, {point, p_}, {turn, p_}, n_ > p_ ? 1 : 0, scalars(out));
}

template <class Scalar>
bool Orthonormal<Scalar>::orthonormalise(const double* matrix, double* out, Scalar* factor,
                                         double* work) const {
  multiply({p_, p_, n_}, 1, transposed(scalars(matrix), p_), {scalars(matrix), p_}, 0, factor);
  double trace = 0;
  for (size_t i = 0; i < p_; ++i) trace += std::real(factor[i * p_ + i]);
  if (!std::isfinite(trace) || !normalise(factor, work)) return false;
  multiply({n_, p_, p_}, 1, {scalars(matrix), p_}, {factor, p_}, 0, scalars(out));
  return true;
}

// X + Z has the Gram matrix I + Z'Z, which is well conditioned for a step of ordinary size.
template <class Scalar>
const Scalar* Orthonormal<Scalar>::advance(Place from, const double* direction, double length,
                                           Arrival to, double* work) const {
  const size_t entries = sizes().point;
  Scratch scratch(work);
  double* step = scratch.take(entries);
  double* moved = scratch.take(entries);
  Scalar* factor = scratch.take<Scalar>(p_ * p_);
  tangent(from, direction, step, scratch.rest());
  const auto [speed_squared] = inlined::sweep<1>(entries, [&](auto block, double* sums) {
    block.combine({{1, from.point}, {length, step}}, moved);
    block.add_dots({step}, step, sums);
  });
  const double step_squared = length * length * speed_squared;
  constexpr double loses_orthogonality = 100;
  constexpr double loses_the_point = 1e14;  // beyond this a second pass cannot repair the first
  if (!(step_squared < loses_the_point)) return nullptr;
  if (!orthonormalise(moved, to.point, factor, scratch.rest())) return nullptr;
  if (step_squared > loses_orthogonality) {
    Scratch second = scratch;
    Scalar* repair = second.take<Scalar>(p_ * p_);
    inlined::copy(entries, to.point, moved);
    if (!orthonormalise(moved, to.point, repair, second.rest())) return nullptr;
  }
  carry_frame(from.frame, to.point, to.frame, scratch.rest());
  multiply({n_, p_, p_}, 1, {scalars(step), p_}, {factor, p_}, 0, scalars(moved));
  return split({to.point, to.frame}, moved, to.velocity, scratch.rest());
}

template <class Scalar>
void Orthonormal<Scalar>::carry_frame(const double* earlier, const double* point, double* frame,
                                      double* work) const {
  if (n_ == p_) return;
  std::copy_n(scalars(earlier), p_ * p_, scalars(frame));
  if (!complete_frame(point, frame, work)) make_frame(point, frame, work);
}

template <class Scalar>
void Orthonormal<Scalar>::pivot_matrix(Place at, Scalar* out) const {
  multiply({p_, p_, p_}, 1, transposed(scalars(at.point), p_), {scalars(at.frame), p_}, 0, out);
  add_to_diagonal<Scalar>(p_, 1, out);
}

template <class Scalar>
bool Orthonormal<Scalar>::complete_frame(const double* point, double* frame, double* work) const {
  const size_t square = p_ * p_ * kWidth<Scalar>;
  pivot_matrix({point, frame}, scalars(work));
  return invert<Scalar>(p_, scalars(work), scalars(frame + square), work + square) &&
         inlined::norm(square, frame + square) < 1 / kSingularPivot;
}

// With P the polar factor of X_top, the pivot matrix is I plus a positive semidefinite matrix.
template <class Scalar>
void Orthonormal<Scalar>::make_frame(const double* point, double* frame, double* work) const {
  if (n_ == p_) return;
  const size_t square = p_ * p_ * kWidth<Scalar>;
  std::copy_n(point, square, work);
  if (!polar_factor<Scalar>(p_, scalars(work), scalars(frame), work + square)) {
    set_identity<Scalar>(p_, scalars(frame));
  }
  set_identity<Scalar>(p_, scalars(frame + square));  // stays if the point is not finite
  complete_frame(point, frame, work);
}

template <class Scalar>
bool Orthonormal<Scalar>::renew_frame(Place at, double* renewed, double* work) const {
  if (n_ == p_) return false;
  Scalar* pivot = scalars(work);
  Scalar* gram = pivot + p_ * p_;
  pivot_matrix(at, pivot);
  multiply({p_, p_, p_}, 1, transposed(pivot, p_), {pivot, p_}, 0, gram);
  add_to_diagonal<Scalar>(p_, -kWornBlockPivot * kWornBlockPivot, gram);
  if (cholesky<Scalar>(p_, gram)) return false;  // every singular value is above the threshold
  make_frame(at.point, renewed, work);
  return true;
}

template <class Scalar>
void Orthonormal<Scalar>::change_frame(Place at, const double* renewed, double* coordinates,
                                       double* work) const {
  if (std::equal(renewed, renewed + sizes().frame, at.frame)) return;
  tangent(at, coordinates, work, work + sizes().point);
  split({at.point, renewed}, work, coordinates, work + sizes().point);
}

template class Orthonormal<double>;
template class Orthonormal<Complex>;

}  // namespace rqnbm
