// The step d within the walls that minimises  <g, d> + <d, H^-1 d> / 2.
//
// It is d = -H G, where the total G is g plus the walls' normals times multipliers. Those minimise
// the cost  <G, H G> + 2 error,  where the error is the sum of the multipliers times their limits.
// Whatever they are, G is a subgradient of the constrained problem, with that much more error.
#pragma once

#include "walls/face_system.hpp"

namespace rqnbm {

// An active-set method on the multipliers, which starts from those that it has.
class WallQp {
 public:
  struct Dual {
    Dual(size_t walls, size_t size)
        : multipliers(walls), heights(walls), total(size), image(size) {}
    double cost() const { return energy + 2 * error; }

    std::vector<double> multipliers;
    std::vector<double> heights;  // <a_i, d>
    Vector total, image;
    double energy = 0;
    double error = 0;
  };

  explicit WallQp(Walls& walls);

  // After any change of H or of the walls.
  void use(PositiveMap& map);
  // `error` is that of the subgradient itself, which sets how exact the answer needs to be.
  void solve(const double* subgradient, double error);

  Dual& solution() { return now_; }
  void forget() { std::fill(now_.multipliers.begin(), now_.multipliers.end(), 0.0); }
  // The walls on which the step ends, unless their multipliers are at the ceiling.
  const Face& face() const { return face_; }
  const Sides& sides() const { return sides_; }

  size_t products() const { return system_.products(); }

  // For another subgradient, the step that ends on the same face, whatever the multipliers' signs.
  const Dual& solve_on_face(const double* subgradient, double error);
  // Takes from `vector` a combination of the face's normals, so that the step against its image
  // has these heights on the face. Null stands for zeros.
  void project(double* vector, const double* heights = nullptr);

  void archive(Archive& archive);

 private:
  size_t size() const { return walls_.dimension(); }
  bool is_equality(size_t wall) const { return walls_.low(wall) == walls_.high(wall); }
  std::pair<double, double> range(size_t wall) const;
  double miss(size_t wall) const;
  double tolerance(const Dual& dual, double error) const;
  void evaluate(Dual& dual);
  void warm_start(const double* subgradient);
  bool is_solved(double error) const;
  void admit();
  double end_of(size_t position) const;
  double share_to_end(size_t position) const;
  void move(double ending_share, double share);
  void take_move();
  bool step(double error, bool is_bold);
  void shift(Dual& dual);

  Walls& walls_;
  FaceSystem system_;
  PositiveMap* map_ = nullptr;
  Dual now_, other_;
  Face face_;
  Sides sides_;
  std::vector<double> change_;  // on the face
  std::vector<double> all_, best_;
};

}  // namespace rqnbm
