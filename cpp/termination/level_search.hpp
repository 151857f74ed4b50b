// The test of a stop that no linear change of variables can fool.
//
// The cuts from near the center make a model of f. The search asks for the shortest step that takes
// the model kLevel accuracies below the center, and tries half of it. Either f falls, or the new
// cut rules that step out. When no step is left, a convex f is within that level of its minimum.
#pragma once

#include <map>

#include "qp/least_distance.hpp"
#include "solver/oracle.hpp"
#include "termination/normal_cone.hpp"

namespace rqnbm {

// Up to this dimension a stop is examined in full. Above it, in proportion to the run.
constexpr size_t kFullExamination = 500;

// A success promises f to this many accuracies, and a fall by this many refutes it.
constexpr double kLevel = 8;
constexpr double kRefutingFall = 2;
// The bound on rounding errors overstates them, so it may be this many accuracies.
constexpr double kBearableNoise = 4;

enum class Finding {
  kEnclosed,  // the cuts leave no step
  kLower,     // the oracle's trial refutes the stop
  kNoisy,     // values and subgradients disagree at this accuracy
  kOpen       // neither was shown
};

// Where a search must give up.
struct Budget {
  size_t last_evaluation;
  double work;  // multiplications; the search spends it
};

class LevelSearch {
 public:
  // The hull holds the center's own cut, and gets the new ones. Steps keep within the walls of the
  // cone, which is null without constraints.
  LevelSearch(Oracle& oracle, Hull& hull, NormalCone* cone, double distance_weight);

  // A large search cannot take its walls one by one, so it says nothing about leaving the face.
  bool keeps_to_face() const { return cone_ && size() > kFullExamination && cone_->has_face(); }

  Finding run(double accuracy, Budget& budget);

  // After kLower: the trial lies against this.
  const double* image() const { return image_; }
  // After kNoisy: about how large the errors in f are.
  double noise() const { return noise_; }
  // The coordinates in which the cuts are balanced.
  Metric& metric() { return metric_; }
  double qp_seconds() const { return qp_seconds_; }

  // Turns a vector into a step that the cuts say nothing about, if there is such a step.
  void make_unexplored(double* vector);

 private:
  size_t size() const { return image_.size(); }
  void put_members_on_face();
  void select_members();
  bool has_vanishing_combination();
  bool rescale();
  double highest_cut(const double* step, Cut& highest) const;
  LeastDistance::Result constrain(const double* normal, double bound, Budget& budget);
  std::optional<double> find_crossed_wall();
  std::optional<Finding> find_step(Budget& budget);
  std::optional<Finding> try_step(Budget& budget);

  Oracle& oracle_;
  Hull& hull_;
  NormalCone* cone_;
  double distance_weight_;
  LeastDistance qp_;
  std::vector<Member> members_;
  size_t scaled_members_ = 0;
  Metric metric_;
  Vector image_;
  Vector work_;    // two vectors
  Vector normal_;  // of a wall
  std::vector<double> heights_, wall_squares_;
  std::map<size_t, std::vector<double>> on_face_;  // the members, by their serial numbers
  size_t walls_ = 0;
  double accuracy_ = 0;
  double radius_ = kInfinity;  // of the next trial, in the scaled coordinates
  double noise_ = 0;
  double qp_seconds_ = 0;
};

}  // namespace rqnbm
