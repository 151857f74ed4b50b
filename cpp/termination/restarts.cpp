#include "termination/restarts.hpp"

namespace rqnbm {
namespace {

// The gap is usually a few times w, so the stop test asks for this share of the accuracy.
constexpr double kMargin = 0.1;
// A w below this share of the accuracy means that H has collapsed.
constexpr double kCollapsed = 1e-7;
// A certificate that misses by more than kFarMiss says that H is too small; it grows by kWidening.
constexpr double kFarMiss = 100;
constexpr double kWidening = 30;
// An H that is kept at a restart grows until w is at least this many accuracies.
constexpr double kExpansion = 100;
// A certificate has improved if its cost fell by this factor.
constexpr double kImprovement = 4;
constexpr size_t kMostIdle = 3;
// A run that needs restart after restart may be crawling along a valley.
constexpr size_t kSuspectPeriod = 3;
// The first trial step after a restart, as a share of the length L.
constexpr double kRestartStep = 1e-3;
// f may rest for this many iterations, and more for each dimension: full memory needs several to
// learn its way off a kink.
constexpr size_t kPatience = 100;
constexpr size_t kFullPatience = 10;
constexpr size_t kLimitedPatience = 2;
constexpr size_t kMostPatientDimension = 1000;

}  // namespace

void Restarts::begin(size_t iterations) {
  strictness_ = 1;
  mark_ = iterations;
  untried_ = true;
}

void Restarts::after_move(size_t iterations) {
  if (center_.value < mark_value_ - termination_.accuracy()) {
    mark_value_ = center_.value;
    mark_ = iterations;
  }
}

void Restarts::lift(double rise) {
  for (double* value : {&value_, &mark_value_, &metric_value_}) *value += rise;
}

bool Restarts::expects_stop(size_t iterations) const {
  const size_t size = center_.subgradient.size();
  const size_t patience = bundle_.is_full()
                              ? kFullPatience * size
                              : kLimitedPatience * std::min(size, kMostPatientDimension);
  return bundle_.direction().predicted <= kMargin * strictness_ * termination_.accuracy() ||
         iterations > mark_ + kPatience + patience;
}

bool Restarts::postpone() {
  const Direction& direction = bundle_.direction();
  const double share = direction.predicted / termination_.accuracy();
  if (!(direction.exists() && share <= kMargin * strictness_ && share > kCollapsed &&
        direction.predicted > termination_.scales().noise())) {
    return false;
  }
  strictness_ = share;
  if (termination_.cost() > kFarMiss * termination_.accuracy()) {
    bundle_.inverse_hessian().expand(kWidening);
    bundle_.find_direction();
  }
  return true;
}

void Restarts::take_stock() {
  const bool helped = center_.value < value_ - termination_.accuracy() ||
                      termination_.cost() < cost_ / kImprovement;
  idle_ = helped ? 0 : idle_ + 1;
  ++count_;
  value_ = center_.value;
  if (helped) cost_ = termination_.cost();
}

bool Restarts::is_suspect() const {
  return idle_ == 1 || is_exhausted() || count_ % kSuspectPeriod == 0;
}

bool Restarts::is_exhausted() const { return idle_ >= kMostIdle; }

// A step against the combination either descends or finds the subgradient that it lacks.
void Restarts::restart(size_t iterations, bool grows) {
  // What a dense H has learnt is dear, so it is only enlarged for as long as that helps.
  const bool keeps_shape = bundle_.is_full() && idle_ == 0 && bundle_.direction().exists();
  const double shortfall = termination_.accuracy() / bundle_.direction().predicted;
  const Cut combination = termination_.combination();
  begin(iterations);
  if (grows) bundle_.choose_memory(true);
  bundle_.set_aggregate(std::isfinite(termination_.cost()) ? &combination : nullptr);
  if (keeps_shape) {
    bundle_.inverse_hessian().expand(kExpansion * std::max(1.0, shortfall));
  } else {
    const double step = kRestartStep * termination_.scales().length();
    bundle_.reset_operator(step / center_.subgradient_norm);
  }
  bundle_.find_direction();
}

bool Restarts::tries_metric() {
  if (!(center_.value < metric_value_ - kLevel * termination_.accuracy())) return false;
  metric_value_ = center_.value;
  idle_ = 0;
  cost_ = kInfinity;
  return true;
}

void Restarts::archive(Archive& archive) {
  archive.number("restarts.strictness", strictness_);
  archive.number("restarts.value", value_);
  archive.number("restarts.cost", cost_);
  archive.count("restarts.count", count_);
  archive.count("restarts.idle", idle_);
  archive.flag("restarts.untried", untried_);
  archive.number("restarts.mark_value", mark_value_);
  archive.count("restarts.mark", mark_);
  archive.number("restarts.metric_value", metric_value_);
}

}  // namespace rqnbm
