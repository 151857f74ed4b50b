// What the bundle method does when it thinks of stopping: end, go on, or begin again.
#include "methods/quasi_newton.hpp"

namespace rqnbm {
namespace {

// Where full memory is to follow, a walk ends when it has cost what that would: this many
// iterations for each dimension, each as dear as one of the walk's, plus one for so many
// dimensions.
constexpr size_t kHandOver = 3;
constexpr size_t kDimensionsPerWalkStep = 500;
// A mean skew above this speaks for kinks. At a single kink in each step it would be 0.5.
constexpr double kMostSkew = 0.3;
// Pairs that have been renewed this often without an end are too few for f's condition.
constexpr size_t kOpening = 8;
// Iterations in the coordinates of a manifold with an edge: this many for each dimension, and for
// as many dimensions more.
constexpr size_t kCurvedSteps = 10;
// A refutation by more than this many accuracies says that the coordinates are bad.
constexpr double kWideMiss = 30;

}  // namespace

// On a smooth f, a long memory with a fresh seed beats a dense H. Where that is cheap, it takes
// over at the first sign of kinks. Elsewhere it seldom ends in fewer steps than the dimension, so
// half of that is cheap to risk.
bool QuasiNewton::has_outgrown_memory() const {
  if (!may_grow()) return false;
  if (!rules_->settings().grow_at_kinks) return iterations() > oracle_.dimension() / 2;
  return iterations() > kOpening * rules_->settings().memory || skew_ > kMostSkew ||
         bundle_->inverse_hessian().has_met_kinks();
}

// Near an edge the manifold's own coordinates hide slopes, and a run can crawl without ever
// proposing a stop. An examination changes to straight ones.
bool QuasiNewton::has_outgrown_chart() const {
  const Chart& chart = oracle_.chart();
  const size_t size = oracle_.dimension();
  return rules_->recovers() && chart.has_edge() && chart.is_plain() && size <= kFullExamination &&
         iterations() > kCurvedSteps * (size + kCurvedSteps);
}

bool QuasiNewton::proposes_stop() const {
  const bool is_expected =
      has_outgrown_chart() ||
      (!restarts_.is_untried() && (restarts_.expects_stop(iterations()) || has_outgrown_memory()));
  return rules_->proposes_stop(bundle_->direction(), is_expected || termination_.is_unbounded());
}

bool QuasiNewton::certify(double accuracy) {
  const Cut aggregate = bundle_->aggregate_cut();
  return termination_.certify(bundle_->is_aggregated() ? &aggregate : nullptr, accuracy);
}

Verdict QuasiNewton::review() {
  outcome_ = Outcome::kStuck;
  if (termination_.is_unbounded()) return Verdict::kUnbounded;
  if (momentum_.is_active()) return review_stage();
  const double accuracy = termination_.accuracy();
  if (watchdog_.is_due(iterations())) return review_crawl();
  if (!proposes_stop()) {
    if (momentum_.review(standing(), accuracy)) {
      bundle_->set_aggregate(nullptr);
      restarts_.reset_idle_time(iterations());
    }
    return Verdict::kContinue;
  }
  if (has_outgrown_memory() && bundle_->grow_memory()) return Verdict::kContinue;
  if (certify(accuracy) || !rules_->recovers() || has_outgrown_chart()) {
    const Verdict verdict = examine(accuracy, Verdict::kUnconfirmed);
    if (verdict != Verdict::kUnconfirmed || !rules_->recovers()) return verdict;
  } else if (restarts_.postpone()) {
    return Verdict::kContinue;
  }
  return restart(Verdict::kStalled);
}

double QuasiNewton::descend_briefly(double* point, size_t evaluations) {
  Evaluator& evaluator = oracle_.evaluator();
  const size_t last = evaluator.count + evaluations;
  Vector subgradient(center().point.size());
  const double first = evaluator(point, subgradient);
  if (!(std::isfinite(first) && evaluator.is_finite(subgradient))) return kInfinity;
  QuasiNewton run(oracle_.chart().space(), evaluator, rules_->settings());
  run.start(point, first, subgradient);
  while (evaluator.count < last && run.next_move() == Move::kSearch) {
    const Outcome outcome = run.line_search();
    if (outcome != Outcome::kSerious && outcome != Outcome::kNull) break;
    outcome == Outcome::kSerious ? run.serious_update() : run.null_update();
  }
  copy(subgradient.size(), run.center().point, point);
  return run.plain_value() * oracle_.unit();
}

Verdict QuasiNewton::review_crawl() {
  const double before = value();
  watchdog_.review(standing(), [this](double* point, size_t evaluations) {
    return descend_briefly(point, evaluations);
  });
  if (!(value() < before)) return Verdict::kContinue;
  go_on(termination_.scales().variation(), false);
  watchdog_.watch(standing());
  ++serious_steps_;
  return Verdict::kMoved;
}

Verdict QuasiNewton::review_stage() {
  const double accuracy = termination_.accuracy();
  const Cut mean = momentum_.mean_cut();
  termination_.forget();
  const bool is_certified =
      termination_.certify(std::isfinite(mean.nearness.error) ? &mean : nullptr, accuracy);
  if (!is_certified) termination_.forget();
  const size_t size = oracle_.dimension();
  const bool is_dear = iterations() > kHandOver * (size + size * size / kDimensionsPerWalkStep);
  // A walk suits many small kinks. Where each step meets one large one, as in a maximum, it is
  // slow.
  const bool hands_over = may_grow() && (is_dear || skew_ > kMostSkew);
  if (!is_certified && !hands_over &&
      !momentum_.is_spent(standing(), restarts_.idle_time(iterations()), accuracy)) {
    momentum_.next_stage(accuracy);
    return Verdict::kContinue;
  }
  momentum_.watch(standing());
  restarts_.reset_idle_time(iterations());
  bundle_->find_direction();
  return is_certified ? examine(accuracy, Verdict::kContinue) : Verdict::kContinue;
}

Verdict QuasiNewton::recover() {
  const Outcome outcome = outcome_;
  take(outcome);
  if (outcome == Outcome::kUnbounded) {
    oracle_.accept();
    bundle_->set_aggregate(nullptr);
    return Verdict::kUnbounded;
  }
  const Verdict failure = outcome == Outcome::kNotFinite      ? Verdict::kNotFinite
                          : outcome == Outcome::kInconsistent ? Verdict::kInconsistent
                                                              : Verdict::kStalled;
  const double accuracy = termination_.accuracy();
  if (certify(accuracy) || !rules_->recovers()) {
    const Verdict verdict = examine(accuracy, failure);
    if (verdict != failure) return verdict;
  }
  return rules_->recovers() ? restart(failure) : give_up(failure);
}

// Returns `otherwise` if the stop is neither confirmed nor refuted.
Verdict QuasiNewton::examine(double accuracy, Verdict otherwise) {
  if (termination_.settle(&bundle_->inverse_hessian(), accuracy)) {
    const double cost = termination_.cost();
    bundle_->set_aggregate(nullptr);
    bundle_->find_direction();
    if (termination_.cost() != cost) termination_.certify(nullptr, accuracy);
  }
  const bool goes_on = rules_->recovers() || termination_.cost() <= accuracy;
  const bool has_edge = oracle_.chart().has_edge();
  const double before = value();
  const Judgement judgement = termination_.examine(accuracy);
  if (judgement == Judgement::kConverged) return Verdict::kConverged;
  if (judgement == Judgement::kSilent) return Verdict::kSilent;
  const double gain = before - value();
  if (judgement != Judgement::kUnconfirmed) {
    bundle_->set_aggregate(nullptr);
    after_move(0);
    if (!goes_on && judgement == Judgement::kRefuted) return Verdict::kUnconfirmed;
  }
  const bool needs_metric =
      judgement != Judgement::kElsewhere && (has_edge || gain > kWideMiss * accuracy);
  const bool relearns = needs_metric && goes_on && restarts_.tries_metric();
  if (relearns || has_edge || judgement == Judgement::kElsewhere) {
    go_on(gain, relearns);
  } else if (judgement == Judgement::kRefuted) {
    restarts_.begin(iterations());
    bundle_->find_direction();
  }
  if (judgement == Judgement::kUnconfirmed) return relearns ? Verdict::kContinue : otherwise;
  ++serious_steps_;
  return Verdict::kMoved;
}

Verdict QuasiNewton::go_on(double gain, bool needs_metric) {
  const size_t size = oracle_.dimension();
  const bool is_dense = bundle_->is_full() || rules_->settings().grow_memory;
  if (needs_metric) {
    termination_.relearn(gain, size <= (is_dense ? kLargestDenseMetric : kFullExamination));
  } else {
    termination_.restart(gain);
  }
  bundle_->choose_memory(bundle_->is_full());
  begin();
  return Verdict::kContinue;
}

Verdict QuasiNewton::restart(Verdict failure) {
  restarts_.take_stock();
  if (restarts_.is_suspect()) {
    const Verdict verdict = examine(termination_.accuracy(), failure);
    if (verdict != failure) return verdict;
  }
  if (!may_grow() && restarts_.is_exhausted()) return give_up(failure);
  restarts_.restart(iterations(), may_grow());
  return bundle_->direction().exists() ? Verdict::kContinue : give_up(failure);
}

Verdict QuasiNewton::give_up(Verdict failure) {
  const double zero = termination_.accuracy_at_rest();
  const bool is_zero = zero > termination_.accuracy();
  if (is_zero) certify(zero);
  const bool is_rationed = rules_->recovers() && oracle_.dimension() > kFullExamination;
  if ((is_rationed && termination_.certify_at_last(zero)) || is_zero) {
    const Verdict verdict = examine(zero, failure);
    if (verdict != failure) return verdict;
  }
  if (failure != Verdict::kStalled) return failure;
  if (at_edge_) return Verdict::kNotFinite;
  const bool is_cheap = rules_->recovers() && oracle_.dimension() <= kFullExamination;
  return is_cheap && restarts_.tries_metric() ? go_on(0, true) : failure;
}

}  // namespace rqnbm
