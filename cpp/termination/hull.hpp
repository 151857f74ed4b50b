// Recent subgradients, kept to judge a stop without relying on H.
#pragma once

#include "operators/operator.hpp"
#include "solver/cut.hpp"

namespace rqnbm {

struct Member {
  const double* subgradient;
  double locality;  // the larger of |error| and a multiple of the squared distance
  size_t serial;    // how many members were added before it
  bool is_combination;
  const double* multipliers;  // as in Cut
};

class Hull {
 public:
  // `rows` is the number of multipliers that a cut may have.
  Hull(size_t size, size_t capacity, size_t rows);

  size_t capacity() const { return capacity_; }
  bool is_empty() const { return added_ == cleared_; }
  // Of the value, since the first member.
  double fall() const { return -change_; }
  void clear() { cleared_ = added_; }

  // Replaces the oldest member if full.
  void add(Cut cut);

  // The center has moved by `weight * vector`, and the value has changed by `change`.
  void move(Term step, double distance, double change);
  // The value has changed although the center has not.
  void lift(double change) { change_ += change; }

  // The members whose locality is within the limit, oldest first, but no more than the newest
  // `most`. They are valid until the hull changes.
  std::vector<Member> select(double distance_weight, double limit, size_t most) const;

  void transform(const Isometry& isometry);
  void archive(Archive& archive);

 private:
  size_t count() const { return std::min(added_ - cleared_, capacity_); }
  size_t slot(size_t serial) const { return (serial - cleared_) % capacity_; }

  size_t size_;
  size_t capacity_;
  size_t rows_;
  size_t added_ = 0;
  size_t cleared_ = 0;  // the serial number of the first member since clear()
  // Sums of all moves since the first member. With them a move need not visit the members.
  Vector displacement_;
  double path_ = 0;
  double change_ = 0;
  Vector members_, error_offsets_, distance_offsets_, combinations_;
  Vector multipliers_, has_multipliers_;
};

}  // namespace rqnbm
