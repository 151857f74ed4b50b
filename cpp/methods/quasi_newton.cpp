#include "methods/quasi_newton.hpp"

#include "walls/walled_bundle.hpp"

namespace rqnbm {
namespace {

// About the multiplications of an iteration with limited memory, for each dimension.
constexpr size_t kLimitedWork = 100;
constexpr double kSkewFade = 0.8;

// The tangents at the ends of a step meet in its middle if f is a parabola, and anywhere if it has
// a kink. Returns how far from the middle they meet, as a share of half the step.
double skew_of(const Trial& trial, double first_slope) {
  const double turn = trial.length * (trial.slope - first_slope);
  return turn > 0 ? std::min(1.0, std::abs(2 * trial.error / turn - 1)) : 0;
}

}  // namespace

QuasiNewton::QuasiNewton(const Manifold& manifold, Evaluator& evaluator, const Settings& settings,
                         Aim aim, TangentMap* preconditioner)
    : rules_(make_rules(settings)),
      oracle_(manifold, evaluator, aim),
      preconditioner_(preconditioner ? std::make_unique<Preconditioner>(
                                           *preconditioner, oracle_.chart(), oracle_.center())
                                     : nullptr),
      bundle_(evaluator.constraints
                  ? std::make_unique<WalledBundle>(*rules_, oracle_, preconditioner_.get())
                  : std::make_unique<Bundle>(*rules_, oracle_.center(), preconditioner_.get())),
      search_(*rules_, oracle_),
      momentum_(oracle_, rules_->recovers() && settings.memory > 0 && !settings.grow_at_kinks),
      watchdog_(oracle_, rules_->recovers() && !oracle_.chart().has_edge() &&
                             !evaluator.constraints && oracle_.dimension() <= kFullExamination),
      termination_(oracle_, rules_->certified_tolerance(),
                   settings.memory == 0 || settings.grow_memory),
      restarts_(*bundle_, termination_, oracle_.center()) {}

void QuasiNewton::start(const double* point, double value, const double* subgradient) {
  oracle_.start({point, nullptr}, value, subgradient);
  termination_.start();
  oracle_.on_reweigh([this](double rise) {
    termination_.lift(rise);
    restarts_.lift(rise);
  });
  watchdog_.watch(standing());
  begin();
}

// From the center, with nothing learnt.
void QuasiNewton::begin() {
  const double length = termination_.scales().length();
  momentum_.watch(standing());
  restarts_.begin(iterations());
  bundle_->set_aggregate(nullptr);
  bundle_->reset_operator(rules_->first_scale(length, center().subgradient_norm));
  bundle_->find_direction();
}

Move QuasiNewton::next_move() const {
  if (momentum_.is_active()) return momentum_.is_between_stages() ? Move::kReview : Move::kMomentum;
  const bool is_due = !bundle_->is_full() && momentum_.is_due(iterations());
  return is_due || watchdog_.is_due(iterations()) || proposes_stop() ? Move::kReview
                                                                     : Move::kSearch;
}

Outcome QuasiNewton::line_search() {
  const Scales& scales = termination_.scales();
  outcome_ = Outcome::kStuck;  // in case the objective throws
  outcome_ = search_.run({bundle_->ray(), bundle_->direction(),
                          rules_->distance_weight(scales.length(), scales.variation()),
                          scales.noise(), scales.lowest()});
  return outcome_;
}

Trial& QuasiNewton::take(Outcome expected) {
  if (outcome_ != expected) throw std::logic_error("no line search has ended in that kind of step");
  outcome_ = Outcome::kStuck;
  at_edge_ = search_.met_edge();
  restarts_.after_search();
  termination_.calibrate(search_.least_growth());
  const size_t size = oracle_.dimension();
  termination_.allow(
      static_cast<double>(size * (kLimitedWork + (bundle_->is_full() ? 2 * size : 0))));
  skew_ += (1 - kSkewFade) * (skew_of(oracle_.trial(), bundle_->direction().own_slope) - skew_);
  return oracle_.trial();
}

void QuasiNewton::serious_update() {
  Trial& trial = take(Outcome::kSerious);
  termination_.before_move(bundle_->ray(), trial, predicted());
  if (preconditioner_) preconditioner_->move_to(trial.end);
  bundle_->serious_update(trial, iterations() + 1, [this] { move_center(); });
}

void QuasiNewton::null_update() {
  Trial& trial = take(Outcome::kNull);
  termination_.collect(predicted());
  bundle_->null_update(trial, iterations() + 1);
  ++null_steps_;
}

void QuasiNewton::momentum_step() {
  outcome_ = Outcome::kStuck;
  termination_.allow(static_cast<double>(oracle_.dimension() * kLimitedWork) / 2);
  if (!momentum_.step([this] { move_center(); })) ++null_steps_;
}

void QuasiNewton::move_center() {
  oracle_.accept();
  if (preconditioner_) preconditioner_->move_to(center());
  ++serious_steps_;
  after_move(oracle_.trial().distance);
}

void QuasiNewton::after_move(double distance) {
  termination_.after_move(distance);
  restarts_.after_move(iterations());
  oracle_.chart().renew_frame(oracle_.center(), [this](const Isometry& change) {
    bundle_->transform(change);
    termination_.transform(change);
    momentum_.transform(change);
  });
}

void QuasiNewton::archive(Archive& archive) {
  archive.flag("at_edge", at_edge_);
  archive.count("serious_steps", serious_steps_);
  archive.count("null_steps", null_steps_);
  archive.number("skew", skew_);
  oracle_.archive(archive);
  bundle_->archive(archive);
  momentum_.archive(archive);
  termination_.archive(archive);
  restarts_.archive(archive);
  watchdog_.archive(archive);
}

}  // namespace rqnbm
