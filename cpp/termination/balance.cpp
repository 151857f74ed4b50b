#include "termination/balance.hpp"

namespace rqnbm {
namespace {

// Coordinates are scaled by powers of 2^8, so those of similar size stay as they are: scaling them
// by chance would slow a search down.
constexpr int kScaleBits = 8;
constexpr int kMostScaleBits = 400;
// What a shear leaves of a coordinate is rounding below this share of what it took.
constexpr double kRounding = 1e-13;
// Fewer cuts would explain a coordinate by chance.
constexpr size_t kLeastCuts = 6;

void find_largest(const std::vector<Member>& members, const Metric& metric, size_t size,
                  double* largest, double* work) {
  std::fill_n(largest, size, 0.0);
  for (const Member& member : members) {
    metric.apply_adjoint(member.subgradient, work);
    for (size_t i = 0; i < size; ++i) largest[i] = std::max(largest[i], std::abs(work[i]));
  }
}

// Regresses every coordinate's changes on the pivot's. What all cuts share is the slope sought.
bool shear(const std::vector<Member>& members, size_t size, size_t pivot, double largest,
           Metric& metric) {
  const double* first = members.front().subgradient;
  const auto weight = [&](const Member& member) {
    return (member.subgradient[pivot] - first[pivot]) / largest;
  };
  double square = 0;
  for (const Member& member : members) square += weight(member) * weight(member);
  if (!(square > 0)) return false;
  double* slopes = metric.set_shear(pivot);
  for (const Member& member : members) {
    const double share = weight(member) / square / largest;
    combine(size, {{1, slopes}, {share, member.subgradient}, {-share, first}}, slopes);
  }
  slopes[pivot] = 0;
  return true;
}

}  // namespace

bool balance(const std::vector<Member>& members, bool may_shear, Metric& metric, Vector& work) {
  const size_t size = work.size() / 2;
  double* largest = work;
  double* spare = work + size;
  double* lengths = metric.lengths();
  const auto measure = [&] {
    find_largest(members, metric, size, largest, spare);
    for (size_t i = 0; i < size; ++i) largest[i] /= lengths[i];
    for (size_t i = 0; i < size && metric.is_sheared(); ++i) {
      const double taken = std::abs(metric.shear()[i]) * largest[metric.pivot()];
      if (largest[i] < kRounding * taken) largest[i] = 0;
    }
  };
  measure();
  bool changed = false;
  if (may_shear && !metric.is_sheared() && members.size() >= kLeastCuts) {
    const double* top = std::max_element(largest, largest + size);
    changed = shear(members, size, static_cast<size_t>(top - largest), *top, metric);
    measure();
  }
  double* const last = std::copy_if(largest, largest + size, spare, [](double x) { return x > 0; });
  std::nth_element(spare, spare + (last - spare) / 2, last);
  const double median = spare == last ? 1 : spare[(last - spare) / 2];
  for (size_t i = 0; i < size; ++i) {
    const int bits = largest[i] > 0 ? std::ilogb(median) - std::ilogb(largest[i]) : 0;
    const int steps = std::clamp(bits, -kMostScaleBits, kMostScaleBits) / (kScaleBits / 2);
    const double length = std::ldexp(1.0, (steps + steps % 2) / 2 * kScaleBits);
    changed = changed || length != lengths[i];
    lengths[i] = length;
  }
  return changed;
}

}  // namespace rqnbm
