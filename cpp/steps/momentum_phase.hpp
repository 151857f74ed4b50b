// When a run with limited memory walks with momentum, and the trials of that walk.
#pragma once

#include "solver/oracle.hpp"
#include "steps/momentum.hpp"
#include "steps/progress_monitor.hpp"

namespace rqnbm {

class MomentumPhase {
 public:
  // One that is not `allowed` takes no memory, and is never due.
  MomentumPhase(Oracle& oracle, bool allowed);

  // Ends any walk, and watches descent steps from here on.
  void watch(Standing now);
  bool is_due(size_t iterations) const { return allowed_ && monitor_.is_due(iterations); }
  // Begins a walk if f creeps.
  bool review(Standing now, double accuracy);

  bool is_active() const { return is_active_; }
  bool is_between_stages() const { return walk_.stage().is_over(); }
  // Evaluates the next trial. If it is lower, calls `move_center` and returns true.
  bool step(const std::function<void()>& move_center);

  Cut mean_cut() const { return walk_.stage().mean_cut(); }
  // Whether the walk should end. `idle` counts the iterations since f last fell notably.
  bool is_spent(Standing now, size_t idle, double accuracy) const;
  void next_stage(double accuracy) { walk_.next_stage(accuracy / 2); }

  void transform(const Isometry& isometry);
  void archive(Archive& archive);

 private:
  Oracle& oracle_;
  bool allowed_;
  ProgressMonitor monitor_;
  Momentum walk_;
  bool is_active_ = false;
  double first_value_ = 0;  // f where the walk began
};

}  // namespace rqnbm
