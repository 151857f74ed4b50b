#include "manifolds/fixed_rank.hpp"

#include <vector>

#include "linalg/inlined.hpp"

namespace rqnbm {
namespace {

// The least singular value, as a share of the largest, that is more than rounding.
constexpr double kLeastSingularValue = 128 * std::numeric_limits<double>::epsilon();

}  // namespace

std::array<FixedRank::Side, 2> FixedRank::make_sides(size_t rows, size_t columns, size_t rank) {
  checked_size(checked_size(rows, rank) + checked_size(columns, rank));
  const size_t square = rank * rank;
  const Side left{{rows, rank}, rows, 0, square, 0, square};
  const size_t entries = rows * rank;
  return {left, {{columns, rank}, columns, entries, entries, left.end(), left.end() + square}};
}

Sizes FixedRank::sizes_of(const std::array<Side, 2>& sides, size_t rank) {
  const auto& [left, right] = sides;
  const size_t square = rank * rank;
  const size_t longest = std::max(left.rows, right.rows);
  const size_t entries = (left.rows + right.rows) * rank;
  const size_t callees = std::max(
      {left.span.sizes().work, right.span.sizes().work, decompose_work_size(longest, rank)});
  return {entries - square, entries, right.end(),
          entries + 2 * longest * rank + 16 * square + 4 * rank + callees};
}

FixedRank::FixedRank(size_t rows, size_t columns, size_t rank)
    : Manifold(sizes_of(make_sides(rows, columns, rank), rank)),
      k_(rank),
      sides_(make_sides(rows, columns, rank)) {}

SingularFactors FixedRank::take_factors(size_t rows, Scratch& scratch) const {
  return {scratch.take(rows * k_), scratch.take(k_), scratch.take(k_ * k_)};
}

bool FixedRank::prepare(const double* frame, Lift& lift, Scratch& scratch) const {
  double* copy = scratch.take(k_ * k_);
  for (size_t s = 0; s < 2; ++s) {
    const SingularFactors core = lift.cores[s] = take_factors(k_, scratch);
    lift.inverses[s] = scratch.take(k_ * k_);
    std::copy_n(frame + sides_[s].core, k_ * k_, copy);
    if (!decompose(k_, k_, copy, core, scratch.rest())) return false;
    for (size_t i = 0; i < k_ * k_; ++i) copy[i] = core.right[i] / core.values[i / k_];
    times(k_, flip(copy), flip(core.left), lift.inverses[s]);
  }
  return true;
}

void FixedRank::solve_sylvester(const Lift& lift, double* matrix, double* work) const {
  const auto& [left, right] = lift.cores;
  times(k_, flip(left.left), plain(matrix), work);
  times(k_, plain(work), plain(right.left), matrix);
  for (size_t i = 0; i < k_; ++i) {
    for (size_t j = 0; j < k_; ++j) {
      matrix[i * k_ + j] /= left.values[i] * left.values[i] + right.values[j] * right.values[j];
    }
  }
  times(k_, plain(left.left), plain(matrix), work);
  times(k_, plain(work), flip(right.left), matrix);
}

void FixedRank::coordinates(Place at, const double* subgradient, double* out, double* work) const {
  Scratch scratch(work);
  Lift lift{};
  if (!prepare(at.frame, lift, scratch)) {
    std::fill_n(out, sizes().dimension, std::nan(""));
    return;
  }
  const auto& [left, right] = sides_;
  double* small = scratch.take(k_ * k_);
  overlap(left.rows, at.frame + left.basis, subgradient, small);
  times(k_, plain(small), flip(at.frame + right.core), out);
  overlap(right.rows, subgradient + right.factor, at.frame + right.basis, small);
  times(k_, plain(at.frame + left.core), plain(small), out, 1);
  solve_sylvester(lift, out, small);
  for (size_t s = 0; s < 2; ++s) {
    const Side& side = sides_[s];
    double* tall = scratch.take(side.rows * k_);
    times(side.rows, plain(subgradient + side.factor), plain(lift.inverses[1 - s]), tall);
    side.span.coordinates(side.place(at.frame), tall, out + side.normal, scratch.rest());
  }
}

// dL = U W B + U_perp K B'^-1, and dR = V W' A + V_perp J A'^-1.
void FixedRank::tangent(Place at, const double* coordinates, double* out, double* work) const {
  Scratch scratch(work);
  Lift lift{};
  if (!prepare(at.frame, lift, scratch)) {
    std::fill_n(out, sizes().point, std::nan(""));
    return;
  }
  double* shared = scratch.take(k_ * k_);
  double* small = scratch.take(k_ * k_);
  std::copy_n(coordinates, k_ * k_, shared);
  solve_sylvester(lift, shared, small);
  for (size_t s = 0; s < 2; ++s) {
    const Side& side = sides_[s];
    double* tall = scratch.take(side.rows * k_);
    side.span.tangent(side.place(at.frame), coordinates + side.normal, tall, scratch.rest());
    times(side.rows, plain(tall), flip(lift.inverses[1 - s]), out + side.factor);
    times(k_, {shared, k_, s == 1}, plain(at.frame + sides_[1 - s].core), small);
    times(side.rows, plain(at.frame + side.basis), plain(small), out + side.factor, 1);
  }
}

bool FixedRank::follow(const Side& side, const double* earlier, double* tall, double* frame,
                       double* weights, double* work) const {
  Scratch scratch(work);
  const SingularFactors factors = take_factors(side.rows, scratch);
  double* turn = scratch.take(k_ * k_);
  if (!decompose(side.rows, k_, tall, factors, scratch.rest())) return false;
  overlap(side.rows, factors.left, earlier + side.basis, weights);
  if (!polar_factor(k_, weights, turn, scratch.rest())) return false;
  times(side.rows, plain(factors.left), plain(turn), frame + side.basis);
  for (size_t i = 0; i < k_ * k_; ++i) factors.right[i] *= factors.values[i / k_];
  times(k_, flip(turn), plain(factors.right), weights);
  side.span.carry_frame(earlier + side.pivot(), frame + side.basis, frame + side.pivot(), work);
  return true;
}

// With product = Q S P', the factors are A = P S^1/2 O and B = Q S^1/2 O for any rotation O.
bool FixedRank::balance(double* product, const double* earlier, double* frame, double* work) const {
  const auto& [left, right] = sides_;
  Scratch scratch(work);
  const SingularFactors factors = take_factors(k_, scratch);
  double* turn = scratch.take(k_ * k_);
  if (!decompose(k_, k_, product, factors, scratch.rest())) return false;
  const double least = factors.values[k_ - 1];
  if (!(std::isnormal(least) && least > kLeastSingularValue * factors.values[0])) return false;
  for (size_t i = 0; i < k_ * k_; ++i) {
    factors.left[i] *= std::sqrt(factors.values[i % k_]);
    factors.right[i] *= std::sqrt(factors.values[i / k_]);
  }
  times(k_, plain(factors.right), plain(earlier + left.core), product);
  times(k_, flip(factors.left), plain(earlier + right.core), product, 1);
  if (!polar_factor(k_, product, turn, scratch.rest())) return false;
  times(k_, flip(factors.right), plain(turn), frame + left.core);
  times(k_, plain(factors.left), plain(turn), frame + right.core);
  return true;
}

// With Y = X + length Z, the new bases satisfy Y V = U1 E and Y' U1 = V1 F, and X1 = U1 F' V1'.
bool FixedRank::retract(Place from, const double* direction, double length, Arrival to,
                        double* work) const {
  const auto& [left, right] = sides_;
  const size_t square = k_ * k_;
  const double* u = from.frame + left.basis;
  const double* v = from.frame + right.basis;
  const double* new_u = to.frame + left.basis;
  Scratch scratch(work);
  double* pushed = scratch.take(left.rows * k_);   // Z V
  double* normal = scratch.take(right.rows * k_);  // V_perp J
  double* tall = scratch.take(std::max(left.rows, right.rows) * k_);
  double* e = scratch.take(square);
  double* f = scratch.take(square);
  double* cosines = scratch.take(square);  // U' U1
  double* small = scratch.take(square);
  left.span.tangent(left.place(from.frame), direction + left.normal, pushed, scratch.rest());
  times(left.rows, plain(u), plain(direction), pushed, 1);
  right.span.tangent(right.place(from.frame), direction + right.normal, normal, scratch.rest());

  times(k_, plain(from.frame + left.core), flip(from.frame + right.core), small);
  inlined::combine(left.rows * k_, {{length, pushed}}, tall);
  times(left.rows, plain(u), plain(small), tall, 1);
  if (!follow(left, from.frame, tall, to.frame, e, scratch.rest())) return false;
  overlap(left.rows, u, new_u, cosines);
  times(right.rows, plain(v), flip(e), tall);
  times(right.rows, plain(normal), plain(cosines), tall, 1, length);
  if (!follow(right, from.frame, tall, to.frame, f, scratch.rest())) return false;
  std::copy_n(f, square, small);
  if (!balance(small, from.frame, to.frame, scratch.rest())) return false;
  for (const Side& side : sides_) {
    times(side.rows, plain(to.frame + side.basis), plain(to.frame + side.core),
          to.point + side.factor);
  }

  // U1 moves by H = (I - U1 U1') Z V E^-1, and Y' U1 by Z' U1 + Y' H.
  double* inverse = scratch.take(square);
  double* along = scratch.take(square);  // U1' Z V
  if (!invert(k_, e, inverse, scratch.rest())) return false;
  times(k_, plain(inverse), flip(f), small);
  times(left.rows, plain(pushed), plain(small), tall);
  left.span.coordinates(left.place(to.frame), tall, to.velocity + left.normal, scratch.rest());
  overlap(left.rows, new_u, pushed, along);
  std::copy_n(direction, square, small);
  times(k_, plain(cosines), plain(along), small, 1, -1);
  times(k_, plain(small), plain(inverse), cosines, 1, length);
  times(right.rows, plain(v), flip(along), tall);
  times(right.rows, plain(normal), plain(cosines), tall, 1);
  overlap(right.rows, tall, to.frame + right.basis, to.velocity);
  right.span.coordinates(right.place(to.frame), tall, to.velocity + right.normal, scratch.rest());
  return std::isfinite(inlined::norm(sizes().dimension, to.velocity)) &&
         std::isfinite(inlined::norm(square, f));
}

// By the balance, X has the norm of L'L.
double FixedRank::extent(const double* point) const {
  std::vector<double> gram(k_ * k_);
  overlap(sides_[0].rows, point, point, gram.data());
  return inlined::norm(gram.size(), gram.data());
}

void FixedRank::make_frame(const double* point, double* frame, double* work) const {
  for (const Side& side : sides_) {
    Scratch scratch(work);
    const SingularFactors factors = take_factors(side.rows, scratch);
    double* basis = frame + side.basis;
    std::copy_n(point + side.factor, side.rows * k_, basis);
    if (!decompose(side.rows, k_, basis, factors, scratch.rest())) {
      std::fill_n(frame, sizes().frame, std::nan(""));
      return;
    }
    times(side.rows, plain(factors.left), plain(factors.right), basis);
    overlap(side.rows, basis, point + side.factor, frame + side.core);
    side.span.make_frame(basis, frame + side.pivot(), work);
  }
}

bool FixedRank::renew_frame(Place at, double* renewed, double* work) const {
  std::copy_n(at.frame, sizes().frame, renewed);
  bool any = false;
  for (const Side& side : sides_) {
    any |= side.span.renew_frame(side.place(at.frame), renewed + side.pivot(), work);
  }
  return any;
}

// The bases of two frames at one point differ by rotations: U2 = U P and V2 = V Q.
void FixedRank::change_frame(Place at, const double* renewed, double* coordinates,
                             double* work) const {
  Scratch scratch(work);
  const std::array turns{scratch.take(k_ * k_), scratch.take(k_ * k_)};
  double* small = scratch.take(k_ * k_);
  for (size_t s = 0; s < 2; ++s) {
    overlap(sides_[s].rows, at.frame + sides_[s].basis, renewed + sides_[s].basis, turns[s]);
  }
  times(k_, flip(turns[0]), plain(coordinates), small);
  times(k_, plain(small), plain(turns[1]), coordinates);
  for (size_t s = 0; s < 2; ++s) {
    const Side& side = sides_[s];
    Scratch own = scratch;
    double* tall = own.take(side.rows * k_);
    double* turned = own.take(side.rows * k_);
    side.span.tangent(side.place(at.frame), coordinates + side.normal, tall, own.rest());
    times(side.rows, plain(tall), plain(turns[1 - s]), turned);
    side.span.coordinates(side.place(renewed), turned, coordinates + side.normal, own.rest());
  }
}

}  // namespace rqnbm
