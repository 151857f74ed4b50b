// The bundle of a constrained run, whose direction keeps within the walls.
#pragma once

#include "solver/bundle.hpp"
#include "walls/wall_aggregation.hpp"

namespace rqnbm {

// H is that of the Lagrangian, in the whole space, so a wall that is let go finds it ready. The
// aggregate g~ holds no normals: the QP adds them anew for each direction, and steers the penalty.
//
// A row that the center's QP cannot satisfy is "soft" until the center moves. It is no wall then,
// but a part of the cuts.
class WalledBundle final : public Bundle {
 public:
  WalledBundle(const Rules& rules, Oracle& oracle, Preconditioner* preconditioner);

  Ray ray() override;
  Cut aggregate_cut() override;
  Cut total_cut() override;
  void set_aggregate(const Cut* cut) override;
  void find_direction() override;
  void serious_update(Trial& trial, size_t iteration,
                      const std::function<void()>& move_center) override;
  void null_update(Trial& trial, size_t iteration) override;
  bool has_soft_rows() const override;
  void transform(const Isometry& isometry) override { inverse_hessian().transform(isometry); }
  void archive(Archive& archive) override;

 private:
  void update_walls();
  Cut own_cut();
  void soften();
  void steer(bool may_fall);
  void measure_direction();
  Secant make_secant(const Trial& trial, const double* multipliers, size_t iteration, bool damps);

  Oracle& oracle_;
  Walls walls_;
  WallQp qp_;
  WallAggregation aggregation_;
  std::vector<double> soft_;         // the multipliers of the soft rows
  std::vector<double> pulls_;        // the rows' multipliers that are inside the aggregate
  std::vector<double> multipliers_;  // those and the walls'
  double error_ = 0;                 // of the total
  Vector own_, fresh_;
  Vector snapped_, plain_;  // the ray's image, with and without the metric
};

}  // namespace rqnbm
