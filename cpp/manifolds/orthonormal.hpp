#pragma once

#include "linalg/matrix.hpp"
#include "manifolds/manifold.hpp"

namespace rqnbm {

// What Stiefel and Grassmann share: row-major n x p matrices X with orthonormal columns, real or
// complex, and the Euclidean metric.
//
// A tangent vector is X A + X_perp K. Its coordinates are those of A, if any, then K. X_perp is the
// last n - p columns of the block reflection I - W T W', where W = X + [P; 0],
// T = (I + X_top' P)^-1 and P is unitary: the block form of a Householder sign. The frame holds P
// and T. A square matrix has no X_perp and needs no frame.
template <class Scalar>
class Orthonormal : public Manifold {
 public:
  bool is_compact() const override { return true; }
  double step_limit(const double*, double norm) const override { return extent(nullptr) / norm; }
  void make_frame(const double* point, double* frame, double* work) const override;
  bool renew_frame(Place at, double* renewed, double* work) const override;
  void change_frame(Place at, const double* renewed, double* coordinates,
                    double* work) const override;

  // Writes the frame at `point` that continues `earlier`, the frame of a point nearby.
  void carry_frame(const double* earlier, const double* point, double* frame, double* work) const;

 protected:
  // `turns` counts the coordinates of A; `normalise_work` is the workspace of normalise().
  Orthonormal(size_t rows, size_t columns, size_t turns, size_t normalise_work);

  // Overwrites a Gram matrix G by N with N' G N = I; false if G is singular.
  virtual bool normalise(Scalar* gram, double* work) const = 0;

  // Writes X_perp' matrix to its place among the coordinates. Returns X' matrix, kept in `work`.
  const Scalar* split(Place at, const double* matrix, double* coordinates, double* work) const;

  // Writes X A + X_perp K. `turn` holds A and is destroyed.
  void join(Place at, Scalar* turn, const double* coordinates, double* out, double* work) const;

  // Moves to Y = (X + length Z) N and returns split() of Z N there, or null on failure.
  const Scalar* advance(Place from, const double* direction, double length, Arrival to,
                        double* work) const;

  const size_t n_;
  const size_t p_;

 private:
  // Writes matrix N, and N.
  bool orthonormalise(const double* matrix, double* out, Scalar* factor, double* work) const;
  // Writes I + X_top' P.
  void pivot_matrix(Place at, Scalar* out) const;
  // Finds T for the P that `frame` holds; false if the pivot is nearly singular.
  bool complete_frame(const double* point, double* frame, double* work) const;

  static const Scalar* scalars(const double* data) { return as_scalars<Scalar>(data); }
  static Scalar* scalars(double* data) { return as_scalars<Scalar>(data); }

  const size_t turns_;
};

}  // namespace rqnbm
