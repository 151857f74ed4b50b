#include "operators/diagonal.hpp"

namespace rqnbm {
namespace {

constexpr float kKeep = 0.95F;
// The weight of the present D, against 1 for a new pair. It holds entries that no pair touches.
constexpr double kPrior = 0.01;
// Near an inflection u_i vanishes by chance, and an unchecked entry would take over the step.
constexpr float kGrowth = 2;
// D is used while the fading mean of its misfit is below this.
constexpr double kMostMisfit = -0.5;
constexpr double kMisfitFade = 0.9;
// It is also used while an entry is this many times the mean, which noise seldom reaches. That is a
// variable which lags behind, and whose steps are too small to show in the misfit.
constexpr double kOutlier = 6;

}  // namespace

void Diagonal::reset() {
  misfit_ = weight_ = 0;
  std::fill(entries_.begin(), entries_.end(), 1.0F);
  std::fill(steps_.begin(), steps_.end(), 0.0F);
  std::fill(changes_.begin(), changes_.end(), 0.0F);
}

double Diagonal::learn(const Secant& secant) {
  const size_t size = entries_.size();
  const auto part = [&](Block block) {
    const size_t at = block.begin;
    return DiagonalPart{block.size,           secant.step + at,   secant.change + at,
                        entries_.data() + at, steps_.data() + at, changes_.data() + at};
  };
  // Unit vectors, because single precision could not hold the squares of the originals.
  DiagonalRule rule{1 / std::sqrt(secant.step_squared), 1 / std::sqrt(secant.change_squared), kKeep,
                    static_cast<float>(kPrior / static_cast<double>(size)), kGrowth};
  const auto norms = sweep<2>(size, [&](Block block, double* sums) {
    kernels().add_diagonal_norms(part(block), rule, sums);
  });
  misfit_ = kMisfitFade * misfit_ + std::log(norms[0] * norms[1]);
  weight_ = kMisfitFade * weight_ + 1;
  rule.step_scale /= std::sqrt(norms[0]);
  rule.change_scale /= std::sqrt(norms[1]);
  const auto [energy] = sweep<1>(size, [&](Block block, double* sums) {
    *sums += kernels().update_diagonal(part(block), rule);
  });
  return secant.curvature * rule.change_scale * rule.change_scale / energy;
}

bool Diagonal::is_worthwhile() const {
  if (misfit_ < kMostMisfit * weight_) return true;
  const float* entries = entries_.data();
  const auto [total] = sweep<1>(entries_.size(), [&](Block block, double* sum) {
    *sum += std::reduce(entries + block.begin, entries + block.begin + block.size);
  });
  const auto limit = static_cast<float>(kOutlier * total / static_cast<double>(entries_.size()));
  const auto [outliers] = sweep<1>(entries_.size(), [&](Block block, double* sum) {
    int count = 0;
    for (size_t i = block.begin; i < block.begin + block.size; ++i)
      count += entries[i] > limit ? 1 : 0;
    *sum += count;
  });
  return outliers > 0;
}

void Diagonal::archive(Archive& archive) {
  archive.number("diagonal.misfit", misfit_);
  archive.number("diagonal.weight", weight_);
  for (const auto& [name, values] : {std::pair{"diagonal.entries", &entries_},
                                     {"diagonal.steps", &steps_},
                                     {"diagonal.changes", &changes_}}) {
    std::vector<double> wide(values->begin(), values->end());
    archive.array(name, wide.data(), wide.size());
    std::transform(wide.begin(), wide.end(), values->begin(),
                   [](double value) { return static_cast<float>(value); });
  }
}

}  // namespace rqnbm
