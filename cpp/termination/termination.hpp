// What success means, for every method. A method proposes a stop, and this decides.
#pragma once

#include "termination/certificate.hpp"
#include "termination/level_search.hpp"
#include "termination/scales.hpp"

namespace rqnbm {

enum class Judgement {
  kConverged,
  kUnconfirmed,
  kRefuted,    // the center has moved down a slope that the method had missed
  kElsewhere,  // the center has left a maximum or a saddle, or gone to a lower point seen earlier
  kSilent      // f changes where its subgradients are zero
};

class Termination {
 public:
  // `dense` says that the method can afford memory of the order of the squared dimension.
  Termination(Oracle& oracle, double tolerance, bool dense);
  // The most doubles that one of these takes.
  static double memory(size_t dimension, bool dense);

  const Scales& scales() const { return scales_; }
  double accuracy() const { return scales_.accuracy(); }
  // The same for a run that can go no further, whose f may count as zero.
  double accuracy_at_rest() const;
  bool is_unbounded() const;
  // The tolerance times the certificate's cost over the accuracy, with this cut as a candidate.
  double stationarity(Cut cut) const;
  double qp_seconds() const { return qp_seconds_; }

  // The run tells what it does. `predicted` is the fall that it expects.
  void start();
  void calibrate(double growth) { scales_.calibrate(growth); }
  // The oracle's trial has made a null step.
  void collect(double predicted);
  void before_move(const Ray& ray, const Trial& trial, double predicted);
  void after_move(double distance);
  // The penalty's weights have raised the value by this much.
  void lift(double rise);
  void offer(Cut cut) { hull_.add(cut); }
  void forget() { hull_.clear(); }
  // The method has done about this many multiplications, so as many may be spent here.
  void allow(double work) {
    credit_ += work;
    allowed_ += work;
  }

  // Without any evaluation: whether the hull, with this cut, holds a short enough combination.
  bool certify(const Cut* cut, double accuracy);
  // A large run certifies with only as many cuts as its credit buys. Its last attempt may cost
  // several times all its work.
  bool certify_at_last(double accuracy);
  // Of the last certificate at this center; infinite if there is none.
  double cost() const { return cost_; }
  Cut combination() const { return cone_ ? cone_->combination() : certificate_.combination(); }

  // After certify(), in a constrained run: moves the center exactly onto the bounds that hold it,
  // and into the rows, if that costs next to nothing. The step that is shortest by the method's H,
  // which may be null, is tried first, because it keeps to the kinks. Returns whether it moved.
  bool settle(PositiveMap* inverse_hessian, double accuracy);

  // After certify(), whatever it found. On a manifold with an edge this changes to the flat chart,
  // so unless the run ends, the caller must restart().
  Judgement examine(double accuracy);

  // Starts again in the present coordinates, in which f varies by about this much.
  void restart(double variation);
  // Learns a dense metric, or else takes the refuting search's, and restarts. `gain` is what the
  // old one had hidden.
  void relearn(double gain, bool dense);

  void transform(const Isometry& isometry) { hull_.transform(isometry); }
  void archive(Archive& archive);

 private:
  Reading reading() const;
  double collecting_level() const;
  void drop_stale_cuts();
  bool is_collecting(double predicted);
  void collect_center();
  double solve_certificate(double accuracy);
  double distance_weight(double accuracy) const;
  Finding search_for_descent(LevelSearch& search, double& accuracy);
  void descend(const double* image);

  Oracle& oracle_;
  Scales scales_;
  Hull hull_;
  Certificate certificate_;
  std::unique_ptr<NormalCone> cone_;  // takes its place in a constrained run
  std::optional<Metric> balanced_;    // from the search that last refuted a stop, until restart()
  double cost_ = kInfinity;
  double credit_;
  double allowed_ = 0;  // since the last attempt, or the start
  double qp_seconds_ = 0;
};

}  // namespace rqnbm
