// The convex combination g of nearby subgradients with the least  reach * |g|^2 + 2 * locality.
// It needs no evaluation, but it depends on the coordinates.
#pragma once

#include "qp/simplex.hpp"
#include "termination/hull.hpp"

namespace rqnbm {

// Each solve reuses the inner products and the weights of the members that the last one had.
class Certificate {
 public:
  explicit Certificate(size_t size) : combination_(size) {}

  // Returns the least cost, and adds about the number of multiplications to `work`.
  double solve(const std::vector<Member>& members, double reach, double& work);
  Cut combination() const { return {combination_, {locality_, 0}, true}; }

  void archive(Archive& archive);

 private:
  // Returns the number of members that were new.
  size_t update_gram(const std::vector<Member>& members, const Rows& rows);

  std::vector<double> serials_;  // ascending
  std::vector<double> gram_, weights_;
  Vector combination_;
  double locality_ = 0;
  SimplexQp qp_;
};

}  // namespace rqnbm
