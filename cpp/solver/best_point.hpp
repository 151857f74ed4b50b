// The lowest feasible point that a run has evaluated, and how the lowest value fell. Until there is
// one, it is the least infeasible point.
#pragma once

#include <vector>

#include "linalg/sweep.hpp"
#include "linalg/vector.hpp"
#include "manifolds/manifold.hpp"

namespace rqnbm {

class BestPoint {
 public:
  // After this many evaluations, the lowest value was this.
  struct Mark {
    size_t count;
    double value;
  };

  struct Miss {
    double violation = kInfinity;
    double value = kInfinity;
  };

  explicit BestPoint(size_t size) : point_(size) {}

  double value() const { return marks_.empty() ? kInfinity : marks_.back().value; }
  const Vector& point() const { return point_; }
  const std::vector<Mark>& marks() const { return marks_; }

  // Of the point, while there are no marks.
  Miss& miss() { return miss_; }

  bool is_beaten_by(double candidate) const {
    return candidate < value() && candidate > -kInfinity;
  }

  void offer(Mark mark, const double* point) {
    if (!is_beaten_by(mark.value)) return;
    copy(point_.size(), point, point_);
    // Marks that are this close in count tell nothing more, and would fill the memory.
    constexpr size_t resolution = 256;
    const size_t size = marks_.size();
    if (size > 1 && mark.count - marks_[size - 2].count < mark.count / resolution)
      marks_.pop_back();
    marks_.push_back(mark);
  }

  void offer_infeasible(Miss miss, const double* point) {
    if (!marks_.empty() || !(miss.violation < miss_.violation)) return;
    copy(point_.size(), point, point_);
    miss_ = miss;
  }

  void restore(std::vector<Mark> marks, const double* point) {
    copy(point_.size(), point, point_);
    marks_ = std::move(marks);
  }

 private:
  Vector point_;
  std::vector<Mark> marks_;
  Miss miss_;
};

}  // namespace rqnbm
