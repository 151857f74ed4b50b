#pragma once

#include "terms/barrier.hpp"

namespace rqnbm {

// The sum of the lengths of the groups: each is the least t - mu log(t^2 - |r|^2), and its dual
// lies in the unit ball. A hinge is |r / 2| + r / 2.
class NormBarrier final : public Barrier {
 public:
  NormBarrier(size_t groups, size_t size, bool is_hinge);

  size_t duals() const override { return entries(); }
  double value(const double* residual) const override;
  double smooth(const double* residual, double mu, double* estimate) const override;
  void multipliers(const double* residual, const double* duals, double* out) const override;
  void weigh(const double* residual, double mu, const double* duals,
             const double* estimate) override;
  void update(const double* residual, const double* estimate, const double* change,
              double* duals) const override;
  void find_active(const double* residual, const double* duals, double scale,
                   bool* out) const override;

 private:
  double share() const { return is_hinge_ ? 0.5 : 1; }

  bool is_hinge_;
};

}  // namespace rqnbm
