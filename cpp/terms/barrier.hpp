// The outer function h of a term, smoothed by a logarithmic barrier of weight mu.
//
// A residual r has `groups` groups of `size` entries. The duals are kept apart from it, strictly
// inside their set, and give the multipliers y: <y, r> <= h(r) for every r.
#pragma once

#include <memory>
#include <vector>

#include "linalg/sweep.hpp"

namespace rqnbm {

enum class Kind { kNorms, kHinge, kMax, kMaxAbs };

// The primal-dual stand-in W for the smoothed function's Hessian. On one group it is
// diagonal * I - left right' - right left'. A maximum also takes border border' / total from the
// whole.
struct Weights {
  std::vector<double> diagonal, left, right, border;  // all but the first may be empty
  double total = 0;
};

class Barrier {
 public:
  Barrier(size_t groups, size_t size) : groups_(groups), size_(size) {}
  virtual ~Barrier() = default;

  size_t groups() const { return groups_; }
  size_t size() const { return size_; }
  size_t entries() const { return groups_ * size_; }
  virtual size_t duals() const = 0;
  // On the central path, h(r) - <y, r> is about mu times this.
  virtual size_t pieces() const { return groups_; }

  virtual double value(const double* residual) const = 0;
  // The smoothed value. Also writes the duals that its gradient has.
  virtual double smooth(const double* residual, double mu, double* estimate) const = 0;
  virtual void multipliers(const double* residual, const double* duals, double* out) const = 0;

  // Sets the weights. `estimate` is from smooth(), at the same residual and mu.
  virtual void weigh(const double* residual, double mu, const double* duals,
                     const double* estimate) = 0;
  // After weigh(): Newton's step of the duals, in place, when the residual changes by `change`.
  virtual void update(const double* residual, const double* estimate, const double* change,
                      double* duals) const = 0;
  // Flags the groups that sit on their kink, or attain the maximum. `scale` is a typical length.
  virtual void find_active(const double* residual, const double* duals, double scale,
                           bool* out) const = 0;

  const Weights& weights() const { return weights_; }
  // out = W vector
  void apply(const double* vector, double* out) const;

 protected:
  // One step leaves a dual at least this share of its distance to the boundary.
  static constexpr double kKept = 0.1;

  double product(const double* first, const double* second, size_t group) const {
    double sum = 0;
    for (size_t i = group * size_; i < (group + 1) * size_; ++i) sum += first[i] * second[i];
    return sum;
  }

  // Returns the sum of body(group) over all groups, in an order that threads do not change.
  template <class Body>
  double sum_groups(const Body& body) const {
    return sweep<1>(groups_, [&](Block block, double* sum) {
      for (size_t i = block.begin; i < block.begin + block.size; ++i) *sum += body(i);
    })[0];
  }
  template <class Body>
  void for_groups(const Body& body) const {
    sweep<0>(groups_, [&](Block block, double*) {
      for (size_t i = block.begin; i < block.begin + block.size; ++i) body(i);
    });
  }

  size_t groups_;
  size_t size_;
  Weights weights_;
};

// Throws std::invalid_argument if the kind has no groups of that size.
std::unique_ptr<Barrier> make_barrier(Kind kind, size_t groups, size_t size);

}  // namespace rqnbm
