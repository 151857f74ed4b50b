#include "walls/walled_bundle.hpp"

#include "solver/stopwatch.hpp"

namespace rqnbm {
namespace {

// A wall may end a step before the slope does. Its curvature is then raised to this share of what H
// predicted, as in Powell's SQP.
constexpr double kLeastCurvature = 0.2;
constexpr int kAggregationRounds = 3;

}  // namespace

WalledBundle::WalledBundle(const Rules& rules, Oracle& oracle, Preconditioner* preconditioner)
    : Bundle(rules, oracle.center(), preconditioner),
      oracle_(oracle),
      walls_(oracle),
      qp_(walls_),
      aggregation_(qp_, size()),
      soft_(walls_.rows()),
      pulls_(walls_.rows()),
      multipliers_(walls_.rows()),
      own_(size()),
      fresh_(size()),
      snapped_(size()),
      plain_(size()) {}

Ray WalledBundle::ray() {
  return {center_, snapped_, direction_.norm, oracle_.chart().has_metric() ? plain_ : snapped_};
}

Cut WalledBundle::aggregate_cut() {
  return {aggregate_, {locality_, std::sqrt(spread_)}, true, pulls_.data()};
}

Cut WalledBundle::total_cut() { return {qp_.solution().total, {error_, std::sqrt(spread_)}, true}; }

bool WalledBundle::has_soft_rows() const {
  return std::any_of(soft_.begin(), soft_.end(), [](double pull) { return pull != 0; });
}

void WalledBundle::set_aggregate(const Cut* cut) {
  Bundle::set_aggregate(cut);
  std::fill(pulls_.begin(), pulls_.end(), 0.0);
  if (cut && cut->multipliers) std::copy_n(cut->multipliers, pulls_.size(), pulls_.begin());
}

void WalledBundle::update_walls() {
  walls_.update();
  for (size_t row = 0; row < soft_.size(); ++row) {
    if (soft_[row] != 0) walls_.set_limits(row, -kInfinity, kInfinity);
  }
  qp_.use(inverse_hessian());
}

// The subgradient of f and of the soft rows. The walls answer for the rest of the penalty.
Cut WalledBundle::own_cut() {
  const Constraints& constraints = *oracle_.constraints();
  double error = center_.penalty;
  for (size_t row = 0; row < soft_.size(); ++row) {
    if (soft_[row] == 0) continue;
    const double limit = soft_[row] > 0 ? constraints.upper(row) : constraints.lower(row);
    error += soft_[row] * (limit - center_.rows.values[row]);
  }
  oracle_.lagrangian(center_, soft_.data(), own_);
  return {own_, {std::max(error, 0.0), 0}, false, soft_.data()};
}

void WalledBundle::soften() {
  WallQp::Dual& dual = qp_.solution();
  for (size_t row = 0; row < soft_.size(); ++row) {
    double& multiplier = dual.multipliers[row];
    if (multiplier == 0 || std::abs(multiplier) < walls_.ceiling(row)) continue;
    dual.error -= multiplier * walls_.limit(row, multiplier);
    soft_[row] = std::exchange(multiplier, 0);
    walls_.set_limits(row, -kInfinity, kInfinity);
  }
}

// A cut lies below f on the feasible set whatever the weights, so only its error follows F.
void WalledBundle::steer(bool may_fall) {
  if (walls_.rows() == 0) return;
  const std::vector<double>& own = qp_.solution().multipliers;
  for (size_t row = 0; row < pulls_.size(); ++row) multipliers_[row] = pulls_[row] + own[row];
  oracle_.penalty().steer(multipliers_.data(), may_fall);
  locality_ = std::max(0.0, locality_ + oracle_.reweigh());
}

void WalledBundle::find_direction() {
  const Stopwatch stopwatch(qp_seconds_);
  if (aggregated_) {
    update_walls();
    qp_.solve(aggregate_, locality_);
    steer(false);
    return measure_direction();
  }
  std::fill(soft_.begin(), soft_.end(), 0.0);
  oracle_.survey();
  update_walls();
  qp_.solve(own_cut().subgradient, center_.penalty);
  soften();
  pulls_ = soft_;
  steer(true);
  const Cut own = own_cut();
  copy(size(), own.subgradient, aggregate_);
  locality_ = own.nearness.error;
  measure_direction();
}

// The penalty that a step removes counts once, since the walls know it exactly.
void WalledBundle::measure_direction() {
  const WallQp::Dual& dual = qp_.solution();
  copy(size(), dual.image, snapped_);
  const Ray snapped = walls_.snap(snapped_, qp_.sides(), plain_);
  error_ = std::max(0.0, locality_ + dual.error);
  direction_ = {dual.energy, dual.energy + error_ + std::max(0.0, locality_ - center_.penalty),
                snapped.norm, -dot(size(), center_.subgradient, snapped_),
                walls_.reach(snapped_, qp_.sides())};
}

// To the operator, the total stands for the center's subgradient, and the total plus u for the
// trial's. Both are short, so their images lose no digits to the walls' normals.
Secant WalledBundle::make_secant(const Trial& trial, const double* multipliers, size_t iteration,
                                 bool damps) {
  WallQp::Dual& dual = qp_.solution();
  const double length = trial.length;
  oracle_.lagrangian(center_, multipliers, own_);
  oracle_.lagrangian(trial.end, multipliers, fresh_);
  combine(size(), {{-length, snapped_}}, step_);
  combine(size(), {{trial.beta(), fresh_}, {-1, own_}}, change_);
  // Limited memory leaves out the variables that stay on their bounds, which parts them from H.
  for (size_t wall = walls_.rows(); !is_full() && wall < walls_.count(); ++wall) {
    const size_t at = walls_.coordinate(wall);
    if (qp_.sides()[wall] != 0 && walls_.is_axial(wall) && step_[at] == 0) change_[at] = 0;
  }
  const double expected = length * length * direction_.energy;
  const double least = kLeastCurvature * expected / std::max(length, 1.0);
  double curvature = dot(size(), step_, change_);
  if (damps && curvature < least) {
    const double kept = (expected - least) / (expected - curvature);
    combine(size(), {{kept, change_}, {(kept - 1) * length, dual.total}}, change_);
    curvature = dot(size(), step_, change_);
  }
  combine(size(), {{1, dual.total}, {1, change_}}, fresh_);
  const Tracked total{dual.total, dual.image};
  return {step_,
          change_,
          total,
          total,
          {fresh_, fresh_image_},
          length,
          1,
          trial.distance * trial.distance,
          curvature,
          dot(size(), change_, change_),
          expected,
          iteration};
}

void WalledBundle::serious_update(Trial& trial, size_t iteration,
                                  const std::function<void()>& move_center) {
  inverse_hessian().after_serious(make_secant(trial, multipliers_.data(), iteration, true));
  set_aggregate(nullptr);
  move_center();
  find_direction();
}

void WalledBundle::null_update(Trial& trial, size_t iteration) {
  // The rows that the trial violates may be why it failed, so H learns of their curvature.
  std::vector<double> felt = multipliers_;
  for (size_t row = 0; row < felt.size(); ++row) {
    if (trial.end.pulls[row] != 0) felt[row] = trial.end.pulls[row];
  }
  inverse_hessian().before_aggregation(make_secant(trial, felt.data(), iteration, false));

  const Stopwatch stopwatch(qp_seconds_);
  update_walls();
  const double beta = trial.beta();
  combine(size(), {{beta, trial.end.subgradient}}, fresh_);
  copy(size(), aggregate_, aggregate_image_);
  std::vector<Cut> cuts{{aggregate_image_, {locality_, 0}, true, pulls_.data()},
                        own_cut(),
                        {fresh_, {trial.locality, 0}, false, trial.end.pulls.data()}};
  if (trial.end.penalty > 0) cuts.push_back(oracle_.trial_objective_cut());
  std::array<double, 4> weights{1, 0, 0, 0};
  aggregation_.solve(cuts, kAggregationRounds, weights.data(), aggregate_);
  combine_multipliers(cuts, weights.data(), pulls_);
  locality_ = 0;
  for (size_t i = 0; i < cuts.size(); ++i) locality_ += weights[i] * cuts[i].nearness.error;
  spread_ = weights[0] * spread_ + (weights[2] + weights[3]) * trial.distance * trial.distance;
  aggregated_ = true;
  steer(false);
  measure_direction();
}

void WalledBundle::archive(Archive& archive) {
  Bundle::archive(archive);
  qp_.archive(archive);
  archive.array("aggregate", aggregate_, size());
  archive.array("walls.soft", soft_.data(), soft_.size());
  archive.array("walls.pulls", pulls_.data(), pulls_.size());
  archive.array("walls.row_multipliers", multipliers_.data(), multipliers_.size());
  archive.array("walls.snapped", snapped_, size());
  archive.array("walls.plain", plain_, size());
  archive.number("walls.error", error_);
  archive.number("direction.reach", direction_.reach);
}

}  // namespace rqnbm
