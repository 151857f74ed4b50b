// The certificate of a constrained run, which may add the walls' normals to its combination.
// It also knows the face on which the center rests, along which the rest of the stop test looks.
#pragma once

#include "termination/hull.hpp"
#include "walls/wall_aggregation.hpp"

namespace rqnbm {

class NormalCone {
 public:
  explicit NormalCone(Oracle& oracle);

  // As Certificate::solve. The rest holds until the center or the chart changes.
  double solve(const std::vector<Member>& members, double reach, double& work);
  // Without the normals.
  Cut combination() const { return {combination_, {locality_, 0}, true, pulls_.data()}; }
  // Of the rows.
  const std::vector<double>& multipliers() const { return multipliers_; }
  const Sides& pressed() const { return qp_.sides(); }
  bool has_face() const { return !qp_.face().empty(); }
  size_t products() const { return qp_.products(); }
  PositiveMap& map() { return map_; }
  // They admit a step of zero, even from a center that misses a row.
  Walls& walls() { return walls_; }
  // After a change of the chart alone.
  void refresh();

  // Takes from `vector` its part across the face.
  void project(double* vector);
  // Adds to the ray's image what bends a step of this length back onto the face's curved rows.
  // False if that would change F by less than `notable`.
  bool correct(const Ray& ray, double length, double notable, double* image);

 private:
  class Uniform final : public PositiveMap {
   public:
    explicit Uniform(size_t size) : size_(size) {}
    void apply(const double* vector, double* out) override {
      combine(size_, {{scale, vector}}, out);
    }
    void estimate_diagonal(double* out) override { std::fill_n(out, size_, scale); }
    double scale = 1;

   private:
    size_t size_;
  };

  Oracle& oracle_;
  Walls walls_;
  Uniform map_;
  WallQp qp_;
  WallAggregation aggregation_;
  Vector combination_;
  double locality_ = 0;
  std::vector<double> pulls_, multipliers_;
};

}  // namespace rqnbm
