#include "termination/level_search.hpp"

#include "solver/stopwatch.hpp"
#include "termination/balance.hpp"

namespace rqnbm {
namespace {

using Result = LeastDistance::Result;

// A cut counts as near if f differs by no more than this many accuracies where it was taken.
constexpr double kNear = 1e3;
// A step may miss the level by this share. One that the edge has cut short may miss it by this.
constexpr double kSlack = 0.05;
constexpr double kEdgeSlack = 0.25;
// On a compact manifold, no point is this many extents away.
constexpr double kDiameter = 4;
// One step may bring each constraint in this often, and a few besides. More is a cycle.
constexpr size_t kRoundsPerConstraint = 10;
constexpr size_t kSpareRounds = 100;
// Trials along one step, and the factor by which a trial that taught nothing is lengthened.
constexpr int kMostTrials = 25;
constexpr double kGrowth = 8;
// A shortened trial aims at a rise of this many accuracies.
constexpr double kAimedRise = 30;
// A combination among the newest few is zero to rounding at this share of one subgradient.
constexpr size_t kNewest = 3;
constexpr double kVanishing = 1e-13;
// The rest of a vector outside the cuts' span is rounding below this share.
constexpr double kLeastRest = 1e-6;
// A step may cross a wall by this share of its length. The wall of an equality would otherwise be
// met from both sides.
constexpr double kWallSlack = 1e-11;
// A large search gives up after this many walls. So many products in projections count as one.
constexpr size_t kMostWalls = 200;
constexpr size_t kProductsPerWall = 50;

}  // namespace

LevelSearch::LevelSearch(Oracle& oracle, Hull& hull, NormalCone* cone, double distance_weight)
    : oracle_(oracle),
      hull_(hull),
      cone_(cone),
      distance_weight_(distance_weight),
      qp_(oracle.dimension(), hull.capacity()),
      metric_(oracle.dimension(), false),
      image_(oracle.dimension()),
      work_(2 * size()),
      normal_(cone ? size() : 0),
      heights_(cone ? cone->walls().count() : 0) {}

void LevelSearch::put_members_on_face() {
  std::map<size_t, std::vector<double>> kept;
  for (Member& member : members_) {
    std::vector<double>& cut = kept[member.serial] = std::move(on_face_[member.serial]);
    if (cut.empty()) {
      cut.assign(member.subgradient, member.subgradient + size());
      cone_->project(cut.data());
    }
    member.subgradient = cut.data();
  }
  on_face_ = std::move(kept);
}

// Combinations could enclose zero by their rounding errors alone, so they only stand in for cuts
// that a large problem cannot keep.
void LevelSearch::select_members() {
  members_ = hull_.select(distance_weight_, kNear * accuracy_, hull_.capacity());
  if (keeps_to_face()) put_members_on_face();
  if (size() > kFullExamination) return;
  const auto is_combination = [](const Member& member) { return member.is_combination; };
  members_.erase(std::remove_if(members_.begin(), members_.end(), is_combination), members_.end());
}

// Returns whether the metric changed, which empties the QP.
bool LevelSearch::rescale() {
  scaled_members_ = members_.size();
  // A full examination finds such a valley by itself, and keeps clear of the shear's rounding.
  const bool changed = balance(members_, size() > kFullExamination, metric_, work_);
  if (changed) {
    qp_.clear();
    radius_ = kInfinity;
    wall_squares_.clear();
  }
  return changed;
}

// The model at `step`, relative to the center.
double LevelSearch::highest_cut(const double* step, Cut& highest) const {
  double height = -kInfinity;
  for (const Member& member : members_) {
    const double value = dot(size(), member.subgradient, step) - member.locality;
    if (value > height) {
      height = value;
      highest = {member.subgradient, {member.locality, 0}};
    }
  }
  return height;
}

Result LevelSearch::constrain(const double* normal, double bound, Budget& budget) {
  metric_.apply_adjoint(normal, work_);
  budget.work -= static_cast<double>(size() * (members_.size() + 8 * qp_.active()));
  const Result result = qp_.add(work_, bound);
  const Chart& chart = oracle_.chart();
  if (result != Result::kSolved || chart.has_metric() || metric_.is_sheared() ||
      !chart.space().is_compact())
    return result;
  const double shortest = *std::min_element(metric_.lengths(), metric_.lengths() + size());
  const bool leaves =
      shortest * norm(size(), qp_.solution()) > kDiameter * chart.extent(oracle_.center());
  return leaves ? Result::kInfeasible : result;
}

// If the step in image_ crosses a wall, leaves the worst one in normal_ and returns its limit.
std::optional<double> LevelSearch::find_crossed_wall() {
  if (!cone_) return std::nullopt;
  if (keeps_to_face()) cone_->project(image_);
  Walls& walls = cone_->walls();
  if (wall_squares_.empty()) {
    wall_squares_.resize(walls.count());
    for (size_t i = 0; i < size(); ++i) normal_[i] = metric_.lengths()[i] * metric_.lengths()[i];
    walls.estimate_squares(normal_, wall_squares_.data());
  }
  // A large search has time only for the walls that its next trial would cross.
  const double reach = norm(size(), qp_.solution());
  const double length = size() > kFullExamination ? std::min(1.0, kGrowth * radius_ / reach) : 1;
  walls.measure(image_, length, heights_.data());
  double deepest = kWallSlack * length * reach;
  size_t worst = walls.count();
  for (size_t wall = 0; wall < walls.count(); ++wall) {
    const double beyond =
        std::max(heights_[wall] - walls.high(wall), walls.low(wall) - heights_[wall]);
    if (!(beyond > 0 && wall_squares_[wall] > 0)) continue;
    if (keeps_to_face() && cone_->pressed()[wall] != 0) continue;
    const double depth = beyond / std::sqrt(wall_squares_[wall]);
    if (depth > deepest) {
      deepest = depth;
      worst = wall;
    }
  }
  if (worst == walls.count()) return std::nullopt;
  const double side = heights_[worst] > walls.high(worst) ? 1 : -1;
  walls.find_normal(worst, normal_);
  combine(size(), {{side, normal_}}, normal_);
  if (keeps_to_face()) cone_->project(normal_);
  return side * walls.limit(worst, side);
}

// Leaves minus the step in image_, or else says why there is none.
std::optional<Finding> LevelSearch::find_step(Budget& budget) {
  const Stopwatch stopwatch(qp_seconds_);
  const double level = kLevel * accuracy_;
  select_members();
  if (members_.size() >= 2 * scaled_members_) rescale();
  const size_t walls = cone_ || oracle_.chart().has_edge() ? std::min(size(), hull_.capacity()) : 0;
  const size_t rounds = kRoundsPerConstraint * (members_.size() + walls) + kSpareRounds;
  for (size_t round = 0; round < rounds; ++round) {
    if (budget.work < 0) break;
    metric_.apply(qp_.solution(), image_);
    Cut cut{};
    Result result{};
    if (highest_cut(image_, cut) > -(1 - kSlack) * level) {
      result = constrain(cut.subgradient, cut.nearness.error - level, budget);
    } else if (const auto limit = find_crossed_wall()) {
      if (size() > kFullExamination && ++walls_ + cone_->products() / kProductsPerWall > kMostWalls)
        break;
      result = constrain(normal_, *limit, budget);
    } else {
      copy(size(), image_, work_);
      oracle_.chart().confine(oracle_.center(), work_);
      if (std::equal(&work_[0], work_ + size(), &image_[0]) ||
          highest_cut(work_, cut) < -(1 - kEdgeSlack) * level) {
        combine(size(), {{-1, work_}}, image_);
        return std::nullopt;
      }
      // The edge lies across the way from the confined step to the free one.
      combine(size(), {{1, image_}, {-1, work_}}, image_);
      result = constrain(image_, dot(size(), image_, work_), budget);
    }
    if (result == Result::kFull) break;
    if (result == Result::kInfeasible && !rescale()) return Finding::kEnclosed;
  }
  return Finding::kOpen;
}

// Looks along the step for a lower point, or for a near cut that rules the step out.
std::optional<Finding> LevelSearch::try_step(Budget& budget) {
  const double level = kLevel * accuracy_;
  const Ray ray = oracle_.ray(image_);
  const Trial& trial = oracle_.trial();
  const double reach = norm(size(), qp_.solution());
  const double own_slope = -dot(size(), ray.start.subgradient, image_);
  const double longest = std::min(0.5, oracle_.chart().step_limit(ray));
  double low = 0;
  double high = kInfinity;
  double length = std::min(longest, radius_ / reach);
  for (int count = 0; count < kMostTrials && length > 0; ++count) {
    if (oracle_.evaluations() >= budget.last_evaluation) break;
    const bool is_finite = oracle_.evaluate(ray, length);
    if (is_finite && trial.gain > kRefutingFall * accuracy_) return Finding::kLower;
    // For a convex f the slopes alone bound the error, and they feel no noise in the values.
    const double error =
        std::min(std::abs(trial.error), length * std::abs(trial.slope - own_slope));
    const double smooth_length = length * std::sqrt(accuracy_ / error);
    double next = length / kGrowth;
    if (!is_finite) {
      high = length;
    } else if (-trial.gain > kNear * accuracy_) {
      high = length;
      const bool is_curved = 4 * error > -trial.gain;
      next = is_curved ? smooth_length : length * kAimedRise * accuracy_ / -trial.gain;
    } else if (-trial.along_image - error > -(1 - 2 * kSlack) * level) {
      noise_ = std::numeric_limits<double>::epsilon() * oracle_.trial_sensitivity();
      if (noise_ > kBearableNoise * accuracy_) return Finding::kNoisy;
      radius_ = reach * std::min(smooth_length, kGrowth * length);
      hull_.add({trial.end.subgradient, {error, 0}, false, oracle_.pulls(trial.end)});
      const Stopwatch stopwatch(qp_seconds_);
      if (keeps_to_face()) select_members();
      const bool is_projected = keeps_to_face() && !members_.empty();
      const double* cut = is_projected ? members_.back().subgradient : trial.end.subgradient;
      const Result result = constrain(cut, error - level, budget);
      if (result == Result::kSolved) return std::nullopt;
      if (result == Result::kFull) break;
      select_members();
      return rescale() ? std::nullopt : std::optional(Finding::kEnclosed);
    } else if (length < longest) {
      low = length;
      next = std::min(kGrowth * length, longest);
    } else {  // every slope on the way promised a fall that did not come
      noise_ = std::abs(trial.error);
      return longest == 0.5 ? Finding::kNoisy : Finding::kOpen;
    }
    length = next > low && next < high ? next : std::sqrt(low) * std::sqrt(high);
  }
  return Finding::kOpen;
}

// A method may have found the enclosing combination itself, as Newton's does on a linear program.
bool LevelSearch::has_vanishing_combination() {
  const auto largest = [this](const double* vector) {
    metric_.apply_adjoint(vector, work_);
    double most = 0;
    for (size_t i = 0; i < size(); ++i) most = std::max(most, std::abs(work_[i]));
    return most;
  };
  const double rounding = kVanishing * largest(oracle_.center().subgradient);
  const auto members = hull_.select(distance_weight_, kLevel * accuracy_, kNewest);
  return std::any_of(members.begin(), members.end(), [&](const Member& member) {
    return member.is_combination && largest(member.subgradient) < rounding;
  });
}

Finding LevelSearch::run(double accuracy, Budget& budget) {
  accuracy_ = accuracy;
  select_members();
  rescale();
  if (has_vanishing_combination()) return Finding::kEnclosed;
  radius_ = kInfinity;
  qp_.clear();
  for (;;) {
    if (const auto finding = find_step(budget)) return *finding;
    if (const auto finding = try_step(budget)) return *finding;
  }
}

// Coordinates that are zero in every cut come first: the run has never moved along them.
void LevelSearch::make_unexplored(double* vector) {
  copy(size(), vector, work_);
  for (const Member& member : members_) {
    for (size_t i = 0; i < size(); ++i) work_[i] = member.subgradient[i] == 0 ? work_[i] : 0;
  }
  if (norm(size(), work_) == 0) {
    copy(size(), vector, work_);
    qp_.reject(work_);
  }
  const bool is_left = norm(size(), work_) > kLeastRest * norm(size(), vector);
  metric_.apply(is_left ? work_ : vector, vector);
}

}  // namespace rqnbm
