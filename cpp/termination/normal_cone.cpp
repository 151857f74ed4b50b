#include "termination/normal_cone.hpp"

namespace rqnbm {
namespace {

constexpr int kRounds = 8;

}  // namespace

NormalCone::NormalCone(Oracle& oracle)
    : oracle_(oracle),
      walls_(oracle),
      map_(oracle.dimension()),
      qp_(walls_),
      aggregation_(qp_, oracle.dimension()),
      combination_(oracle.dimension()),
      pulls_(walls_.rows()),
      multipliers_(walls_.rows()) {}

void NormalCone::refresh() {
  walls_.update();
  walls_.relax();
  walls_.harden();
  qp_.use(map_);
}

double NormalCone::solve(const std::vector<Member>& members, double reach, double& work) {
  map_.scale = reach;
  refresh();
  qp_.forget();
  if (members.empty()) return kInfinity;
  std::vector<Cut> cuts;
  size_t first = members.size() - 1;  // the newest combination is the best guess at the face
  for (const Member& member : members) {
    if (member.is_combination) first = cuts.size();
    cuts.push_back({member.subgradient, {member.locality, 0}, false, member.multipliers});
  }
  std::vector<double> weights(cuts.size());
  weights[first] = 1;
  const double cost = aggregation_.solve(cuts, kRounds, weights.data(), combination_);
  work += aggregation_.take_work();
  locality_ = 0;
  for (size_t i = 0; i < cuts.size(); ++i) locality_ += weights[i] * members[i].locality;
  combine_multipliers(cuts, weights.data(), pulls_);
  for (size_t row = 0; row < pulls_.size(); ++row) {
    multipliers_[row] = pulls_[row] + qp_.solution().multipliers[row];
  }
  return cost;
}

void NormalCone::project(double* vector) {
  const Face& face = qp_.face();
  if (!std::all_of(face.begin(), face.end(), [&](size_t wall) { return walls_.is_axial(wall); })) {
    return qp_.project(vector);
  }
  for (const size_t wall : face) vector[walls_.coordinate(wall)] = 0;
}

bool NormalCone::correct(const Ray& ray, double length, double notable, double* image) {
  if (walls_.rows() == 0 || !oracle_.sample_rows(ray, length)) return false;
  const std::vector<double>& reached = oracle_.trial().end.rows.values;
  std::vector<double> heights(walls_.count());
  double effect = 0;
  for (const size_t wall : qp_.face()) {
    if (wall >= walls_.rows()) continue;
    heights[wall] = ray.start.rows.values[wall] - reached[wall];
    effect += walls_.price(wall) * std::abs(heights[wall]);
  }
  if (!(effect > notable)) return false;
  const size_t size = oracle_.dimension();
  std::fill_n(image, size, 0.0);
  qp_.project(image, heights.data());
  combine(size, {{1, ray.image}, {map_.scale / length, image}}, image);
  return true;
}

}  // namespace rqnbm
