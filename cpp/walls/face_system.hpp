// The equations  N' H N x = r,  where the columns of N are the normals of some walls: a face.
#pragma once

#include "walls/walls.hpp"

namespace rqnbm {

using Face = std::vector<size_t>;

// It factorises the matrix if H is dense or the face is small, and else takes conjugate gradients.
// Walls that depend on each other give a long x, along which some multiplier soon meets its limit.
class FaceSystem {
 public:
  explicit FaceSystem(Walls& walls);

  // After any change of H or of the normals.
  void use(PositiveMap& map);
  bool is_direct(size_t face_size) const;
  // That conjugate gradients have taken since then.
  size_t products() const { return products_; }
  // About <a, H a> for the wall's normal a.
  double square(size_t wall) const { return squares_[wall]; }
  // What it costs, in units of F, that a step misses a wall by this much.
  double misfit(size_t wall, double miss, bool is_direct) const;

  // Overwrites r by x. Iterations end once the misfit of what is left is `enough`.
  void solve(const Face& face, std::vector<double>& values, double enough);

 private:
  size_t size() const { return walls_.dimension(); }
  void forget_gram();
  void extend_gram(const Face& face);
  void factorize(const Face& face);
  void substitute(std::vector<double>& values) const;
  void iterate(const Face& face, std::vector<double>& values, double enough);
  void multiply_face(const Face& face, const std::vector<double>& in, std::vector<double>& out);

  Walls& walls_;
  PositiveMap* map_ = nullptr;
  size_t products_ = 0;
  std::vector<double> squares_, all_;
  Vector vector_, image_;
  // The walls met since use(), and their normals with images, or both times H's root.
  Face known_;
  std::vector<size_t> slots_;
  std::vector<double> left_, right_;
  std::vector<std::vector<double>> gram_;  // the lower triangle
  Face factored_;
  std::vector<double> factor_, scales_;
};

}  // namespace rqnbm
