#pragma once

#include "terms/barrier.hpp"

namespace rqnbm {

// The largest of some pieces p: the least t - mu sum log(t - p), whose duals lie in the simplex.
// The pieces are the entries; or if `is_absolute` the lengths of the groups, or for groups of one
// the entries and then their negatives.
class MaxBarrier final : public Barrier {
 public:
  MaxBarrier(size_t groups, size_t size, bool is_absolute);

  size_t duals() const override { return pieces(); }
  size_t pieces() const override { return is_mirrored() ? 2 * groups_ : groups_; }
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
  bool is_mirrored() const { return is_absolute_ && size_ == 1; }
  double piece(const double* residual, size_t index) const;

  bool is_absolute_;
  std::vector<double> rates_;  // of each dual, as its piece rises
};

}  // namespace rqnbm
