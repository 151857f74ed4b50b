#include "termination/termination.hpp"

#include <utility>

#include "solver/stopwatch.hpp"
#include "termination/probes.hpp"
#include "termination/whitening.hpp"
#include "walls/settling.hpp"

namespace rqnbm {
namespace {

// Subgradients are kept once the run expects to gain less than this many accuracies. When f has
// fallen by this many times more, the hull's running sums have lost too many digits.
constexpr double kCollecting = 1e6;
constexpr double kMostFall = 1e5;
// The certificate gives no weight to a cut whose locality is this many accuracies.
constexpr double kRemote = 1e4;
// Rounding errors in f may raise the accuracy to this share of |f|, or by this factor.
constexpr double kRoughest = 6e-7;
constexpr double kCoarsening = 4;
// Below this many times the level that counts as zero, they may raise it to that level.
constexpr double kNearlyZero = 1e3;
// A full examination may take this many evaluations for each dimension, and these besides.
constexpr size_t kEvaluationsPerDimension = 10;
constexpr size_t kSpareEvaluations = 40;
// In high dimension: multiplications that are always allowed, and members that always count.
constexpr double kFirstCredit = 3e8;
constexpr size_t kLeastMembers = 32;
constexpr double kLastAttempt = 4;
// A refuting direction is followed with steps that grow by this factor.
constexpr double kGrowth = 4;
constexpr int kMostGrowths = 60;
// A metric is learnt where f has risen by at least this many accuracies, far above its noise.
constexpr double kLeastRise = 1e4;
// Settling takes at most this many steps, each of which may raise F by this many accuracies. It is
// not for a center whose penalty is more than this many.
constexpr int kMostSettlings = 3;
constexpr double kSettlingRise = 0.5;
constexpr double kUnsettled = 1e3;

// A kink of codimension k needs more than k subgradients. They get about 8 MB, or six times that
// where a dense operator makes high codimension tractable, and are never fewer than a dozen.
size_t hull_capacity(size_t size, bool dense) {
  const size_t affordable = (dense && size <= 4000 ? 6000000 : 1000000) / (size + 1);
  return std::min(3 * size + 20, std::max<size_t>(12, affordable));
}

bool is_zero(size_t size, const double* vector) {
  return std::all_of(vector, vector + size, [](double entry) { return entry == 0; });
}

}  // namespace

Termination::Termination(Oracle& oracle, double tolerance, bool dense)
    : oracle_(oracle),
      scales_(tolerance),
      hull_(oracle.dimension(), hull_capacity(oracle.dimension(), dense),
            oracle.constraints() ? oracle.constraints()->rows() : 0),
      certificate_(oracle.dimension()),
      cone_(oracle.constraints() ? std::make_unique<NormalCone>(oracle) : nullptr),
      credit_(kFirstCredit) {}

// The hull, the certificate's two Gram matrices and factor, the search's QR factors, a metric, and
// working vectors.
double Termination::memory(size_t dimension, bool dense) {
  const auto size = static_cast<double>(dimension);
  const auto members = static_cast<double>(hull_capacity(dimension, dense));
  const double active = std::min(members, size);
  const bool has_dense_metric = dimension <= (dense ? kLargestDenseMetric : kFullExamination);
  return members * (size + 3 * members) + active * (size + active / 2) +
         (has_dense_metric ? size * size : size) + 12 * size;
}

Reading Termination::reading() const {
  const Iterate& center = oracle_.center();
  return {center.value, center.subgradient_norm, oracle_.chart().extent(center),
          oracle_.sensitivity()};
}

void Termination::start() { scales_.start(reading()); }

double Termination::accuracy_at_rest() const {
  const double zero = scales_.zero_at_rest();
  return std::abs(oracle_.center().value) <= zero ? std::max(zero, accuracy()) : accuracy();
}

bool Termination::is_unbounded() const {
  const Iterate& center = oracle_.center();
  const Chart& chart = oracle_.chart();
  const double extent = chart.has_metric() ? chart.space().extent(center.point) : scales_.length();
  return center.value < scales_.lowest() || scales_.has_escaped(extent);
}

double Termination::collecting_level() const {
  return kCollecting * std::max(accuracy(), scales_.zero());
}

void Termination::drop_stale_cuts() {
  if (hull_.fall() > kMostFall * collecting_level()) hull_.clear();
}

bool Termination::is_collecting(double predicted) {
  drop_stale_cuts();
  return !hull_.is_empty() || predicted <= collecting_level();
}

// Where a row is violated, F's cut holds more of it than its multiplier, so f's is kept as well.
void Termination::collect(double predicted) {
  cost_ = kInfinity;
  if (!is_collecting(predicted)) return;
  const Trial& trial = oracle_.trial();
  hull_.add(
      {trial.end.subgradient, {trial.error, trial.distance}, false, oracle_.pulls(trial.end)});
  if (trial.end.penalty > 0) hull_.add(oracle_.trial_objective_cut());
}

void Termination::collect_center() {
  const Iterate& center = oracle_.center();
  hull_.add({center.subgradient, {0, 0}, false, oracle_.pulls(center)});
  if (center.penalty > 0) hull_.add(oracle_.center_objective_cut());
}

void Termination::before_move(const Ray& ray, const Trial& trial, double predicted) {
  if (trial.is_bent) return hull_.clear();
  if (!is_collecting(predicted)) return;
  collect_center();
  hull_.move({-trial.length, ray.image}, trial.distance, -trial.gain);
}

void Termination::after_move(double distance) {
  cost_ = kInfinity;
  scales_.move(distance, reading());
}

void Termination::lift(double rise) {
  hull_.lift(rise);
  after_move(0);
}

double Termination::distance_weight(double accuracy) const {
  return scales_.curvature(accuracy) / scales_.length() / scales_.length() / 4;
}

double Termination::solve_certificate(double accuracy) {
  const size_t size = oracle_.dimension();
  const double limit = scales_.slope_limit(accuracy);
  double reach = accuracy / limit / limit;
  const bool has_scale = reach > 0 && reach < kInfinity;
  if (!has_scale && !cone_) return kInfinity;
  if (!has_scale) reach = 1;  // the cone must know its face all the same

  size_t most = hull_.capacity();
  const auto price = [&] { return static_cast<double>(most * most * (size + 2 * most)) / 2; };
  while (size > kFullExamination && most > kLeastMembers && price() > credit_) most -= most / 8;
  const auto members = hull_.select(distance_weight(accuracy), kRemote * accuracy, most);
  double work = 0;
  const double cost =
      cone_ ? cone_->solve(members, reach, work) : certificate_.solve(members, reach, work);
  credit_ -= work;
  return has_scale ? cost : kInfinity;
}

bool Termination::certify(const Cut* cut, double accuracy) {
  const Stopwatch stopwatch(qp_seconds_);
  drop_stale_cuts();
  if (cut) hull_.add(*cut);
  collect_center();
  const bool is_flat = is_zero(oracle_.dimension(), oracle_.center().subgradient);
  if (!is_flat || cone_) cost_ = solve_certificate(accuracy);
  if (is_flat) {
    cost_ = 0;
  } else if (std::isfinite(cost_)) {
    hull_.add(combination());
  }
  return cost_ <= accuracy;
}

bool Termination::certify_at_last(double accuracy) {
  const double credit = credit_;
  credit_ += kLastAttempt * std::exchange(allowed_, 0);
  const bool is_certified = certify(nullptr, accuracy);
  credit_ = std::min(credit, credit_);
  return is_certified;
}

bool Termination::settle(PositiveMap* inverse_hessian, double accuracy) {
  int count = 0;
  for (; cone_ && count < kMostSettlings; ++count) {
    if (oracle_.center().penalty > kUnsettled * accuracy) break;
    Settling settling(oracle_, cone_->pressed());
    if (!settling.is_needed()) break;
    const double allowance = kSettlingRise * accuracy;
    auto ray = inverse_hessian ? settling.attempt(*inverse_hessian, allowance) : std::nullopt;
    const auto found = ray ? ray : settling.attempt(cone_->map(), allowance);
    if (!found) break;
    before_move(*found, oracle_.trial(), 0);
    oracle_.accept();
    after_move(oracle_.trial().distance);
    certify(nullptr, accuracy);
  }
  return count > 0;
}

double Termination::stationarity(Cut cut) const {
  const double limit = scales_.slope_limit(accuracy());
  if (cut.nearness.error == 0 && is_zero(oracle_.dimension(), cut.subgradient)) return 0;
  const double length = norm(oracle_.dimension(), cut.subgradient) / limit;
  const double cost = accuracy() * length * length + 2 * cut.nearness.error;
  const double least = cost > 0 ? std::min(cost_, cost) : cost_;  // not NaN or underflow
  if (least == 0) return 0;
  const double tolerance = std::max(scales_.tolerance(), std::numeric_limits<double>::epsilon());
  return tolerance * (least / accuracy());
}

// Raises the accuracy for as long as rounding errors in f get in the way, within reason.
Finding Termination::search_for_descent(LevelSearch& search, double& accuracy) {
  const size_t size = oracle_.dimension();
  const size_t used = oracle_.evaluations();
  const size_t full = kEvaluationsPerDimension * size;
  const bool is_small = size <= kFullExamination;
  const bool is_rationed = !is_small && !(cost_ <= accuracy);
  Budget budget{used + kSpareEvaluations + (is_small ? full : std::min(full, used / 8)),
                is_rationed ? credit_ : kInfinity};
  const double value = std::abs(oracle_.center().value);
  const double zero = scales_.zero_at_rest();
  const double roughest = std::max(value * std::max(kRoughest, kCoarsening * scales_.tolerance()),
                                   value < kNearlyZero * zero ? zero : 0);
  // Unless f is zero to rounding, a success must mean some digits.
  if (value > accuracy) accuracy = std::min(accuracy, roughest);
  if (scales_.noise() > kBearableNoise * accuracy) return Finding::kNoisy;
  Finding finding = search.run(accuracy, budget);
  while (finding == Finding::kNoisy) {
    const double wanted = std::max(kCoarsening * accuracy, 2 * search.noise());
    if (value > wanted && !(accuracy < roughest && search.noise() < kBearableNoise * roughest))
      break;
    if (!(wanted < kInfinity) || value <= accuracy / kLeastRise) break;
    accuracy = value > wanted ? std::min(wanted, roughest) : wanted;
    finding = search.run(accuracy, budget);
  }
  if (is_rationed) credit_ = budget.work;
  qp_seconds_ += search.qp_seconds();
  return finding;
}

// Makes the oracle's trial the center, and goes on that way while f falls.
void Termination::descend(const double* image) {
  const Trial& trial = oracle_.trial();
  double length = trial.length;
  for (int count = 0;; ++count) {
    const Ray ray = oracle_.ray(image);
    const bool falls = trial.slope < 0 && trial.end.value > scales_.lowest();
    before_move(ray, trial, 0);
    oracle_.accept();
    length = std::min(kGrowth * length, oracle_.chart().step_limit(ray));
    if (!(falls && count < kMostGrowths && oracle_.evaluate(ray, length) && trial.gain > 0)) break;
  }
  cost_ = kInfinity;
}

Judgement Termination::examine(double accuracy) {
  const bool is_certified = cost_ <= accuracy;
  balanced_.reset();
  // A success returns the best point evaluated, so that must be the one examined.
  const BestPoint& best = oracle_.evaluator().best;
  if (oracle_.unit() * best.value() < oracle_.center().value - kRefutingFall * accuracy &&
      (!cone_ || oracle_.penalty().objective_weight() > 0) && oracle_.move_to(best.point())) {
    return Judgement::kElsewhere;
  }
  Chart& chart = oracle_.chart();
  double length = scales_.length();
  if (chart.has_edge()) {
    chart.flatten();
    chart.make_frame(oracle_.center());
    oracle_.refresh_center();
    length = chart.extent(oracle_.center());
    hull_.clear();
    collect_center();
    if (cone_) cone_->refresh();
  }
  LevelSearch search(oracle_, hull_, cone_.get(), chart.has_edge() ? 0 : distance_weight(accuracy));
  accuracy = std::max(accuracy, std::sqrt(std::numeric_limits<double>::min()));
  const Finding finding = search_for_descent(search, accuracy);
  if (finding == Finding::kLower) {
    descend(search.image());
    if (!chart.has_metric() && !chart.has_box() && search.metric().is_sheared())
      balanced_ = std::move(search.metric());
    return Judgement::kRefuted;
  }
  const bool is_shown = finding == Finding::kEnclosed && !search.keeps_to_face();
  if (!is_shown && !(finding != Finding::kNoisy && is_certified)) {
    if (is_certified) cost_ = kInfinity;
    return Judgement::kUnconfirmed;
  }

  if (cone_) {  // the search's cuts tell the face and the multipliers better
    if (oracle_.has_rows() || !is_certified) solve_certificate(accuracy);
    oracle_.penalty().set_multipliers(cone_->multipliers().data());
  }
  Probes probes(oracle_, cone_.get());
  search.make_unexplored(probes.first_direction());
  const Sighting sighting = probes.run(kRefutingFall * accuracy, length);
  cost_ = sighting == Sighting::kNothing ? std::min(cost_, this->accuracy()) : kInfinity;
  if (sighting == Sighting::kNothing) return Judgement::kConverged;
  if (sighting == Sighting::kSilent) return Judgement::kSilent;
  descend(probes.image());
  return Judgement::kElsewhere;
}

void Termination::restart(double variation) {
  balanced_.reset();
  hull_.clear();
  cost_ = kInfinity;
  scales_.restart(reading(), variation);
}

void Termination::relearn(double gain, bool dense) {
  Chart& chart = oracle_.chart();
  const double value = std::abs(oracle_.center().value);
  const double rise =
      std::max({std::min(value, scales_.variation()), gain, kLeastRise * scales_.noise()});
  if (dense && rise > 0) {
    if (chart.has_metric()) {
      chart.set_metric(std::nullopt);
      oracle_.refresh_center();
    }
    chart.set_metric(whiten(oracle_, rise));
    oracle_.refresh_center();
  } else if (balanced_) {
    combine(oracle_.dimension(), {{scales_.length(), balanced_->lengths()}}, balanced_->lengths());
    chart.set_metric(std::move(balanced_));
    oracle_.refresh_center();
  }
  restart(rise);
}

void Termination::archive(Archive& archive) {
  archive.number("termination.cost", cost_);
  archive.number("termination.credit", credit_);
  archive.number("termination.allowed", allowed_);
  archive.number("termination.qp_seconds", qp_seconds_);
  scales_.archive(archive);
  hull_.archive(archive);
  certificate_.archive(archive);
}

}  // namespace rqnbm
