#include "termination/certificate.hpp"

namespace rqnbm {
namespace {

// Rows that stay in cache while the others pass by.
constexpr size_t kStrip = 32;
// No hull is larger.
constexpr size_t kMostMembers = size_t{1} << 13;

}  // namespace

size_t Certificate::update_gram(const std::vector<Member>& members, const Rows& rows) {
  const size_t count = members.size();
  const size_t old_count = serials_.size();
  std::vector<double> serials(count), weights(count), gram(count * count);
  std::vector<size_t> kept, old_places, fresh;
  for (size_t i = 0, old = 0; i < count; ++i) {
    serials[i] = static_cast<double>(members[i].serial);
    while (old < old_count && serials_[old] < serials[i]) ++old;
    if (old < old_count && serials_[old] == serials[i]) {
      weights[i] = weights_[old];
      kept.push_back(i);
      old_places.push_back(old);
    } else {
      fresh.push_back(i);
    }
  }
  for (size_t i = 0; i < kept.size(); ++i) {
    for (size_t j = 0; j < kept.size(); ++j) {
      gram[kept[i] * count + kept[j]] = gram_[old_places[i] * old_count + old_places[j]];
    }
  }
  // A new member's products with the new ones after it are left to those.
  const size_t last_kept = kept.empty() ? 0 : kept.back();
  for (size_t first = 0; first < count; first += kStrip) {
    for (const size_t i : fresh) {
      const size_t end = std::min(first + kStrip, std::max(i, last_kept) + 1);
      if (end <= first) continue;
      dots(combination_.size(), &rows[first], end - first, rows[i], &gram[i * count + first]);
      for (size_t j = first; j < end; ++j) gram[j * count + i] = gram[i * count + j];
    }
  }
  serials_ = std::move(serials);
  weights_ = std::move(weights);
  gram_ = std::move(gram);
  return fresh.size();
}

double Certificate::solve(const std::vector<Member>& members, double reach, double& work) {
  const size_t size = combination_.size();
  const size_t count = members.size();
  if (count == 0) return std::numeric_limits<double>::infinity();
  Rows rows(count);
  std::vector<double> linear(count);
  for (size_t i = 0; i < count; ++i) {
    rows[i] = members[i].subgradient;
    linear[i] = members[i].locality / reach;
  }
  const size_t fresh = update_gram(members, rows);
  qp_.solve(count, gram_.data(), linear.data(), weights_.data());
  const auto used = static_cast<size_t>(
      std::count_if(weights_.begin(), weights_.end(), [](double weight) { return weight > 0; }));
  work += static_cast<double>(count * ((fresh + 2) * size + 2 * used * used)) / 2;
  std::fill_n(&combination_[0], size, 0.0);
  add_rows(size, rows.data(), weights_.data(), count, combination_);
  locality_ = reach * dot(count, weights_.data(), linear.data());
  return reach * dot(size, combination_, combination_) + 2 * locality_;
}

void Certificate::archive(Archive& archive) {
  size_t count = serials_.size();
  archive.count("certificate.count", count, kMostMembers);
  serials_.resize(count);
  weights_.resize(count);
  gram_.resize(count * count);
  archive.array("certificate.serials", serials_.data(), count);
  archive.array("certificate.weights", weights_.data(), count);
  archive.array("certificate.gram", gram_.data(), count * count);
}

}  // namespace rqnbm
