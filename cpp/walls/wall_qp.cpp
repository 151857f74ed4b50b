#include "walls/wall_qp.hpp"

namespace rqnbm {
namespace {

// The misses of all walls may cost this share of what the step promises.
constexpr double kTolerance = 1e-3;
// No promise counts as less than this multiple of the rounding of F.
constexpr double kNoiseShare = 100;
// Rounds for each wall that can be active, and besides. Iterations get only the latter.
constexpr size_t kRoundsPerWall = 5;
constexpr size_t kSpareRounds = 60;
// A round that lowers the cost by less than this share only refines, and so many of them will do.
constexpr double kLeastGain = 1e-10;
constexpr int kMostRefinements = 2;
// A step whose multipliers are clipped is taken if it keeps this share of its promise.
constexpr double kClippedShare = 0.25;
// A projection ends at this share of its first residual, or after this many passes.
constexpr double kProjected = 1e-13;
constexpr int kMostPasses = 5;

}  // namespace

WallQp::WallQp(Walls& walls)
    : walls_(walls),
      system_(walls),
      now_(walls.count(), size()),
      other_(walls.count(), size()),
      sides_(walls.count()),
      all_(walls.count()) {}

void WallQp::use(PositiveMap& map) {
  map_ = &map;
  system_.use(map);
}

// Where the multiplier of a wall on the face may lie.
std::pair<double, double> WallQp::range(size_t wall) const {
  const double ceiling = walls_.ceiling(wall);
  if (is_equality(wall)) return {-ceiling, ceiling};
  return sides_[wall] > 0 ? std::pair{0.0, ceiling} : std::pair{-ceiling, 0.0};
}

// By how much the step misses the wall, if the multiplier can do something about that.
double WallQp::miss(size_t wall) const {
  const double height = now_.heights[wall];
  const double multiplier = now_.multipliers[wall];
  if (sides_[wall] != 0) return height - walls_.limit(wall, sides_[wall]);
  if (multiplier == 0) return height - std::clamp(height, walls_.low(wall), walls_.high(wall));
  const double beyond = height - walls_.limit(wall, multiplier);
  return beyond * multiplier < 0 ? beyond : 0;
}

double WallQp::tolerance(const Dual& dual, double error) const {
  return kTolerance * (dual.energy + std::abs(dual.error + error) + walls_.noise() * kNoiseShare);
}

void WallQp::evaluate(Dual& dual) {
  map_->apply(dual.total, dual.image);
  walls_.measure(dual.image, -1, dual.heights.data());
  dual.energy = dot(size(), dual.total, dual.image);
  double error = 0;
  for (size_t wall = 0; wall < walls_.count(); ++wall) {
    const double multiplier = dual.multipliers[wall];
    if (multiplier != 0) error += multiplier * walls_.limit(wall, multiplier);
  }
  dual.error = error;
}

void WallQp::warm_start(const double* subgradient) {
  face_.clear();
  for (size_t wall = 0; wall < walls_.count(); ++wall) {
    double& multiplier = now_.multipliers[wall];
    const double ceiling = walls_.ceiling(wall);
    const bool is_usable = std::isfinite(multiplier + walls_.limit(wall, multiplier));
    multiplier = is_usable ? std::clamp(multiplier, -ceiling, ceiling) : 0;
    const bool is_free = (multiplier != 0 || is_equality(wall)) && std::abs(multiplier) < ceiling;
    sides_[wall] = static_cast<std::int8_t>(!is_free ? 0 : multiplier < 0 ? -1 : 1);
    if (is_free) face_.push_back(wall);
  }
  copy(size(), subgradient, now_.total);
  walls_.add_normals(now_.multipliers.data(), now_.total);
  evaluate(now_);
}

bool WallQp::is_solved(double error) const {
  const bool is_direct = system_.is_direct(face_.size());
  double misfit = 0;
  for (size_t wall = 0; wall < walls_.count(); ++wall) {
    const double missed = miss(wall);
    if (missed == 0) continue;
    misfit += system_.misfit(wall, missed, is_direct);
    if (!walls_.is_axial(wall) || is_direct) misfit += std::abs(missed * now_.multipliers[wall]);
  }
  return !(misfit > tolerance(now_, error));
}

// More walls than dimensions depend on each other, so then the worst are taken.
void WallQp::admit() {
  const size_t old = face_.size();
  for (size_t wall = 0; wall < walls_.count(); ++wall) {
    if (sides_[wall] == 0 && miss(wall) != 0) face_.push_back(wall);
  }
  const size_t most = std::max(size(), old + 1);
  if (face_.size() > most) {
    const auto depth = [&](size_t wall) {
      const double square = system_.square(wall);
      return square > 0 ? std::abs(miss(wall)) / std::sqrt(square) : 0;
    };
    std::stable_sort(face_.begin() + static_cast<std::ptrdiff_t>(old), face_.end(),
                     [&](size_t first, size_t second) { return depth(first) > depth(second); });
    face_.resize(most);
  }
  for (size_t i = old; i < face_.size(); ++i) {
    const double multiplier = now_.multipliers[face_[i]];
    sides_[face_[i]] = (multiplier != 0 ? multiplier : miss(face_[i])) > 0 ? 1 : -1;
  }
}

// The limit that the change takes this multiplier of the face towards.
double WallQp::end_of(size_t position) const {
  const auto [least, most] = range(face_[position]);
  return change_[position] > 0 ? most : least;
}

// The share of the change at which it gets there.
double WallQp::share_to_end(size_t position) const {
  const double change = change_[position];
  return change == 0 ? kInfinity : (end_of(position) - now_.multipliers[face_[position]]) / change;
}

// Multipliers that end within the first share go there, and the others move by the second share.
// The total is updated rather than summed anew, so that each round refines it.
void WallQp::move(double ending_share, double share) {
  other_.multipliers = now_.multipliers;
  std::fill(all_.begin(), all_.end(), 0.0);
  for (size_t i = 0; i < face_.size(); ++i) {
    const size_t wall = face_[i];
    const double old = now_.multipliers[wall];
    const double end = end_of(i);
    const bool ends = share_to_end(i) <= ending_share && (share > 0 || end == 0);
    all_[wall] = ends ? end - old : share * change_[i];
    other_.multipliers[wall] = ends ? end : old + all_[wall];
  }
  copy(size(), now_.total, other_.total);
  walls_.add_normals(all_.data(), other_.total);
  evaluate(other_);
}

void WallQp::take_move() {
  std::swap(now_, other_);
  size_t kept = 0;
  for (size_t i = 0; i < face_.size(); ++i) {
    if (change_[i] != 0 && now_.multipliers[face_[i]] == end_of(i)) {
      sides_[face_[i]] = 0;
    } else {
      face_[kept++] = face_[i];
    }
  }
  face_.resize(kept);
}

// Newton's step on the face. If multipliers block it, a careful step ends at the first of them. A
// bold one lets all their walls go, which may raise the cost. Returns whether it was taken whole.
bool WallQp::step(double error, bool is_bold) {
  change_.resize(face_.size());
  for (size_t i = 0; i < face_.size(); ++i) change_[i] = miss(face_[i]);
  system_.solve(face_, change_, tolerance(now_, error) / 2);
  double first = 1, promise = 0;
  size_t freed = 0;
  for (size_t i = 0; i < face_.size(); ++i) {
    if (!std::isfinite(change_[i])) change_[i] = 0;
    const double share = share_to_end(i);
    first = std::min(first, share);
    freed += share <= 1 && end_of(i) == 0 ? 1 : 0;
    promise += change_[i] * miss(face_[i]);
  }
  move(1, 1);
  const bool is_whole =
      first == 1 || (is_bold && other_.cost() < now_.cost() - kClippedShare * promise);
  if (!is_whole) is_bold&& freed > 1 ? move(1, 0) : move(first, first);
  take_move();
  return is_whole;
}

void WallQp::solve(const double* subgradient, double error) {
  warm_start(subgradient);
  const size_t most = kSpareRounds + kRoundsPerWall * std::min(walls_.count(), size());
  double least = now_.cost();
  best_ = now_.multipliers;
  bool may_admit = true, is_bold = true;
  int refinements = 0;
  for (size_t round = 0; refinements < kMostRefinements && !is_solved(error); ++round) {
    if (round >= (system_.is_direct(face_.size()) ? most : kSpareRounds)) break;
    if (may_admit || face_.empty()) admit();
    may_admit = step(error, is_bold);
    if (!may_admit) continue;
    const double gain = (least - now_.cost()) / (now_.energy + std::abs(now_.error));
    refinements = gain > kLeastGain ? 0 : refinements + (gain < -kLeastGain && is_bold ? 0 : 1);
    if (gain < -kLeastGain && is_bold) {  // go back, and be careful until the cost has fallen
      now_.multipliers = best_;
      warm_start(subgradient);
      is_bold = false;
    } else {
      is_bold = true;
      least = now_.cost();
      best_ = now_.multipliers;
    }
  }
}

void WallQp::shift(Dual& dual) {
  std::fill(all_.begin(), all_.end(), 0.0);
  for (size_t i = 0; i < face_.size(); ++i) {
    all_[face_[i]] = change_[i];
    dual.multipliers[face_[i]] += change_[i];
  }
  walls_.add_normals(all_.data(), dual.total);
}

const WallQp::Dual& WallQp::solve_on_face(const double* subgradient, double error) {
  other_.multipliers = now_.multipliers;
  copy(size(), subgradient, other_.total);
  walls_.add_normals(other_.multipliers.data(), other_.total);
  const bool is_direct = system_.is_direct(face_.size());
  change_.resize(face_.size());
  for (int pass = 0;; ++pass) {
    evaluate(other_);
    other_.error = now_.error;  // linear in the multipliers, on the face's own sides
    double misfit = 0;
    for (size_t i = 0; i < face_.size(); ++i) {
      const size_t wall = face_[i];
      const double limit = walls_.limit(wall, sides_[wall]);
      other_.error += (other_.multipliers[wall] - now_.multipliers[wall]) * limit;
      change_[i] = other_.heights[wall] - limit;
      misfit += system_.misfit(wall, change_[i], is_direct);
    }
    if (pass == kMostRefinements || !(misfit > tolerance(other_, error))) return other_;
    system_.solve(face_, change_, tolerance(other_, error) / 2);
    shift(other_);
  }
}

void WallQp::project(double* vector, const double* heights) {
  copy(size(), vector, other_.total);
  change_.resize(face_.size());
  double first = 0;
  for (int pass = 0; pass < kMostPasses && !face_.empty(); ++pass) {
    evaluate(other_);
    double square = 0;
    for (size_t i = 0; i < face_.size(); ++i) {
      const size_t wall = face_[i];
      change_[i] = other_.heights[wall] - (heights ? heights[wall] : 0);
      if (system_.square(wall) > 0) square += change_[i] * change_[i] / system_.square(wall);
    }
    if (pass == 0) first = square;
    if (!(square > kProjected * kProjected * first)) break;
    system_.solve(face_, change_, 0);
    shift(other_);
  }
  copy(size(), other_.total, vector);
}

void WallQp::archive(Archive& archive) {
  archive.array("walls.multipliers", now_.multipliers.data(), walls_.count());
  archive.array("walls.total", now_.total, size());
  archive.array("walls.image", now_.image, size());
  std::copy(sides_.begin(), sides_.end(), all_.begin());
  archive.array("walls.sides", all_.data(), all_.size());
  std::transform(all_.begin(), all_.end(), sides_.begin(),
                 [](double side) { return static_cast<std::int8_t>((side > 0) - (side < 0)); });
}

}  // namespace rqnbm
