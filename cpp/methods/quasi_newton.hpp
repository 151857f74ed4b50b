// The quasi-Newton bundle method: its parts, and the steps that the loop in Python puts together.
#pragma once

#include "steps/line_search.hpp"
#include "steps/momentum_phase.hpp"
#include "steps/watchdog.hpp"
#include "termination/restarts.hpp"

namespace rqnbm {

enum class Move { kSearch, kReview, kMomentum };

enum class Verdict {
  kContinue,
  kMoved,  // the review has made a serious step
  kConverged,
  kUnconfirmed,
  kStalled,
  kNotFinite,
  kInconsistent,
  kSilent,
  kUnbounded
};

// After any call that returns, the state is whole: it can be archived, and the loop entered at its
// top. The steps are in quasi_newton.cpp, and the reviews in review.cpp.
class QuasiNewton {
 public:
  QuasiNewton(const Manifold& manifold, Evaluator& evaluator, const Settings& settings,
              Aim aim = {}, TangentMap* preconditioner = nullptr);
  QuasiNewton(const QuasiNewton&) = delete;
  QuasiNewton& operator=(const QuasiNewton&) = delete;
  ~QuasiNewton() = default;

  void start(const double* point, double value, const double* subgradient);

  Move next_move() const;
  Outcome line_search();
  void serious_update();
  void null_update();
  // A serious step if the walk's next trial is lower than the center, or else a null step.
  void momentum_step();
  // The stop test was met, or progress is due for a look.
  Verdict review();
  // After a line search that found neither kind of step.
  Verdict recover();

  const Iterate& center() const { return oracle_.center(); }
  double value() const { return center().value; }
  double plain_value() const { return oracle_.plain_value(); }
  double predicted() const { return bundle_->direction().predicted; }
  double stationarity() { return termination_.stationarity(bundle_->total_cut()); }
  size_t serious_steps() const { return serious_steps_; }
  size_t null_steps() const { return null_steps_; }
  double qp_seconds() const { return bundle_->qp_seconds() + termination_.qp_seconds(); }
  Operator& inverse_hessian() { return bundle_->inverse_hessian(); }
  bool is_feasible() const { return center().rows.is_feasible; }
  double plain_penalty() const { return center().penalty / oracle_.unit(); }
  bool has_soft_rows() const { return bundle_->has_soft_rows(); }
  Oracle& oracle() { return oracle_; }

  void archive(Archive& archive);

 private:
  size_t iterations() const { return serious_steps_ + null_steps_; }
  Standing standing() const { return {value(), iterations(), null_steps_}; }
  void begin();
  Trial& take(Outcome expected);
  void move_center();
  void after_move(double distance);

  bool may_grow() const { return rules_->settings().grow_memory && !bundle_->is_full(); }
  bool has_outgrown_memory() const;
  bool has_outgrown_chart() const;
  bool proposes_stop() const;
  bool certify(double accuracy);
  double descend_briefly(double* point, size_t evaluations);
  Verdict review_crawl();
  Verdict review_stage();
  Verdict examine(double accuracy, Verdict otherwise);
  Verdict go_on(double gain, bool needs_metric);
  Verdict restart(Verdict failure);
  Verdict give_up(Verdict failure);

  std::unique_ptr<const Rules> rules_;
  Oracle oracle_;
  std::unique_ptr<Preconditioner> preconditioner_;  // or null
  std::unique_ptr<Bundle> bundle_;
  LineSearch search_;
  MomentumPhase momentum_;
  Watchdog watchdog_;
  Termination termination_;
  Restarts restarts_;
  Outcome outcome_ = Outcome::kStuck;
  bool at_edge_ = false;  // the last line search met NaN or inf
  size_t serious_steps_ = 0;
  size_t null_steps_ = 0;
  double skew_ = 0;  // a fading mean over the steps
};

}  // namespace rqnbm
