#pragma once

#include <array>

#include "manifolds/grassmann.hpp"

namespace rqnbm {

// Real m x n matrices X of rank k with the Frobenius metric, at O((m + n) k^2) for each call.
//
// A point is two factors, end to end, with X = L R' and L'L = R'R. That balance leaves them free up
// to a common rotation, and gives each only the square root of the condition of X.
//
// The frame writes L = U A and R = V B with orthonormal U and V, which follow the point without
// turning. A tangent vector is U M V' + U_perp K V' + U J' V_perp', with coordinates M, K and J.
// tangent() gives the change of (L, R) that makes it, keeps the balance and does not rotate.
//
// A step Z ends at the projection of X + Z on the columns of (X + Z) V. Unlike a straight step in
// the factors, that stays within |Z| of X + Z however small the last singular value is.
class FixedRank final : public Manifold {
 public:
  FixedRank(size_t rows, size_t columns, size_t rank);

  void coordinates(Place at, const double* subgradient, double* out, double* work) const override;
  void tangent(Place at, const double* coordinates, double* out, double* work) const override;
  bool retract(Place from, const double* direction, double length, Arrival to,
               double* work) const override;
  double step_limit(const double*, double) const override { return kInfinity; }
  double extent(const double* point) const override;
  void make_frame(const double* point, double* frame, double* work) const override;
  bool renew_frame(Place at, double* renewed, double* work) const override;
  void change_frame(Place at, const double* renewed, double* coordinates,
                    double* work) const override;

 private:
  // One factor's column space, and where its parts begin.
  struct Side {
    Grassmann<double> span;
    size_t rows;
    size_t factor;  // L or R, in a point
    size_t normal;  // K or J, in coordinates
    size_t core;    // A or B, in a frame
    size_t basis;   // U or V, in a frame, before the frame of `span`

    size_t pivot() const { return basis + span.sizes().point; }
    size_t end() const { return pivot() + span.sizes().frame; }
    Place place(const double* frame) const { return {frame + basis, frame + pivot()}; }
  };

  // What turns changes of X into changes of the factors. All are k x k.
  struct Lift {
    std::array<SingularFactors, 2> cores;  // of A and B
    std::array<double*, 2> inverses;
  };

  static std::array<Side, 2> make_sides(size_t rows, size_t columns, size_t rank);
  static Sizes sizes_of(const std::array<Side, 2>& sides, size_t rank);

  // False if the frame is not finite.
  bool prepare(const double* frame, Lift& lift, Scratch& scratch) const;
  // Overwrites M by the W with A A' W + W B B' = M.
  void solve_sylvester(const Lift& lift, double* matrix, double* work) const;
  // Writes the basis of the columns of `tall` that is nearest to the one in `earlier`, and the
  // weights that give `tall` in it. Destroys `tall`.
  bool follow(const Side& side, const double* earlier, double* tall, double* frame, double* weights,
              double* work) const;
  // Writes the balanced A and B nearest to those in `earlier` with B A' = product, which is
  // destroyed. False if its rank is lost in rounding.
  bool balance(double* product, const double* earlier, double* frame, double* work) const;

  SingularFactors take_factors(size_t rows, Scratch& scratch) const;
  // out = weight * left * right + keep * out, where `right` is k x k.
  void times(size_t rows, Factor left, Factor right, double* out, double keep = 0,
             double weight = 1) const {
    multiply({rows, k_, k_}, weight, left, right, keep, out);
  }
  // out = left' right, for two matrices of k columns.
  void overlap(size_t rows, const double* left, const double* right, double* out) const {
    multiply({k_, k_, rows}, 1, flip(left), plain(right), 0, out);
  }
  Factor plain(const double* matrix) const { return {matrix, k_}; }
  Factor flip(const double* matrix) const { return transposed(matrix, k_); }

  size_t k_;
  std::array<Side, 2> sides_;
};

}  // namespace rqnbm
