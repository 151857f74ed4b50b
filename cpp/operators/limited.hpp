#pragma once

#include "operators/diagonal.hpp"
#include "operators/pairs.hpp"

namespace rqnbm {

// The default limited-memory H: the BFGS updates of a learnt diagonal by the most recent pairs,
// from serious and null steps alike. Only pairs of positive curvature enter, so H is definite.
class Limited final : public Operator {
 public:
  Limited(size_t size, size_t memory) : Operator(size), pairs_(size, memory), diagonal_(size) {}

  void reset(double scale) override;
  void expand(double factor) override { scale_ *= factor; }
  void apply(const double* vector, double* out) override { find_images({{vector, out}}); }
  void estimate_diagonal(double* out) override;
  void transform(const Isometry& isometry) override { pairs_.transform(isometry); }
  void after_serious(const Secant& secant) override;
  void before_aggregation(const Secant& secant) override;
  void archive(Archive& archive) override;

 private:
  void find_images(std::initializer_list<Application> vectors) {
    pairs_.apply_bfgs({scale_, diagonal_.entries(), damping_}, vectors);
  }

  Pairs pairs_;
  Diagonal diagonal_;
  double scale_ = 1;    // of the diagonal
  double damping_ = 1;  // of all of H, so that w cannot grow in a run of null steps
  bool scaled_ = false;
};

}  // namespace rqnbm
