#include "walls/face_system.hpp"

#include <utility>

#include "linalg/matrix.hpp"

namespace rqnbm {
namespace {

constexpr size_t kUnknown = SIZE_MAX;
// A face of this many walls is always factorised. So is one of this many entries, once iterations
// have taken this many products for each wall.
constexpr size_t kSmallFace = 16;
constexpr size_t kMostEntries = 4000000;
constexpr size_t kProductsPerWall = 4;
// What is added to a unit diagonal, and its growth until the factorisation succeeds.
constexpr double kFirstShift = 1e-13;
constexpr double kShiftGrowth = 100;
// Conjugate gradients take at most this many steps, and aim at this share of the first misfit.
constexpr int kMostIterations = 500;
constexpr double kReduction = 1e-3;
// A step that is put back on a bound loses only to second order: this share of that energy.
constexpr double kSnapShare = 0.1;

}  // namespace

FaceSystem::FaceSystem(Walls& walls)
    : walls_(walls),
      squares_(walls.count()),
      all_(walls.count()),
      vector_(size()),
      image_(size()),
      slots_(walls.count(), kUnknown) {}

void FaceSystem::forget_gram() {
  for (const size_t wall : known_) slots_[wall] = kUnknown;
  known_.clear();
  factored_.clear();
}

void FaceSystem::use(PositiveMap& map) {
  map_ = &map;
  products_ = 0;
  forget_gram();
  map.estimate_diagonal(vector_);
  walls_.estimate_squares(vector_, squares_.data());
}

bool FaceSystem::is_direct(size_t face_size) const {
  return map_->has_root() || walls_.has_dense_normals() || face_size <= kSmallFace ||
         (products_ > kProductsPerWall * face_size &&
          face_size * (size() + face_size) <= kMostEntries);
}

double FaceSystem::misfit(size_t wall, double miss, bool is_direct) const {
  if (!is_direct && walls_.is_axial(wall)) return kSnapShare * miss * miss / squares_[wall];
  return walls_.price(wall) * std::abs(miss);
}

void FaceSystem::extend_gram(const Face& face) {
  if (known_.size() > 2 * (face.size() + size())) forget_gram();
  const size_t old = known_.size();
  for (const size_t wall : face) {
    if (slots_[wall] != kUnknown) continue;
    slots_[wall] = known_.size();
    known_.push_back(wall);
  }
  const size_t count = known_.size();
  if (count == old) return;
  const bool has_root = map_->has_root();
  right_.resize(std::max(right_.size(), count * size()));
  if (!has_root) left_.resize(right_.size());
  for (size_t slot = old; slot < count; ++slot) {
    double* normal = has_root ? static_cast<double*>(vector_) : &left_[slot * size()];
    walls_.find_normal(known_[slot], normal);
    double* image = &right_[slot * size()];
    has_root ? map_->apply_root(normal, image) : map_->apply(normal, image);
  }
  factor_.resize((count - old) * count);
  multiply({count - old, count, size()}, 1, {&(has_root ? right_ : left_)[old * size()], size()},
           transposed(right_.data(), size()), 0, factor_.data());
  gram_.resize(std::max(gram_.size(), count));
  for (size_t slot = old; slot < count; ++slot) {
    const double* row = &factor_[(slot - old) * count];
    gram_[slot].assign(row, row + slot + 1);
  }
}

void FaceSystem::factorize(const Face& face) {
  extend_gram(face);
  const size_t count = face.size();
  factored_ = face;
  factor_.resize(count * count);
  scales_.resize(count);
  for (size_t i = 0; i < count; ++i) {
    const double square = gram_[slots_[face[i]]].back();
    scales_[i] = square > 0 ? 1 / std::sqrt(square) : 0;
  }
  double shift = kFirstShift;
  while (shift < 1) {
    for (size_t i = 0; i < count; ++i) {
      for (size_t j = 0; j < i; ++j) {
        const auto [first, second] = std::minmax(slots_[face[i]], slots_[face[j]]);
        factor_[i * count + j] = factor_[j * count + i] =
            scales_[i] * gram_[second][first] * scales_[j];
      }
      factor_[i * count + i] = 1 + shift;
    }
    if (cholesky(count, factor_.data())) return;
    shift *= kShiftGrowth;
  }
  set_identity(count, factor_.data());
}

void FaceSystem::substitute(std::vector<double>& values) const {
  const size_t count = values.size();
  for (size_t i = 0; i < count; ++i) values[i] *= scales_[i];
  for (size_t i = 0; i < count; ++i) {
    const double* row = &factor_[i * count];
    const double solved = values[i] /= row[i];
    for (size_t j = i + 1; j < count; ++j) values[j] -= solved * row[j];
  }
  for (size_t i = count; i-- > 0;) {
    const double* row = &factor_[i * count];
    values[i] = (values[i] - dot(count - i - 1, row + i + 1, values.data() + i + 1)) / row[i];
  }
  for (size_t i = 0; i < count; ++i) values[i] *= scales_[i];
}

void FaceSystem::multiply_face(const Face& face, const std::vector<double>& in,
                               std::vector<double>& out) {
  ++products_;
  std::fill(all_.begin(), all_.end(), 0.0);
  for (size_t i = 0; i < face.size(); ++i) all_[face[i]] = in[i];
  std::fill_n(&vector_[0], size(), 0.0);
  walls_.add_normals(all_.data(), vector_);
  map_->apply(vector_, image_);
  walls_.measure(image_, 1, all_.data());
  for (size_t i = 0; i < face.size(); ++i) out[i] = all_[face[i]];
}

void FaceSystem::iterate(const Face& face, std::vector<double>& values, double enough) {
  const size_t count = face.size();
  std::vector<double> residual(count), search(count), product(count), scaled(count);
  std::swap(residual, values);
  double energy = 0;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    double left = 0;
    for (size_t i = 0; i < count; ++i) {
      const double square = squares_[face[i]];
      scaled[i] = square > 0 ? residual[i] / square : 0;
      left += misfit(face[i], residual[i], false);
    }
    if (iteration == 0) enough = std::max(enough, kReduction * left);
    if (iteration > 0 && left <= enough) return;
    const double previous = std::exchange(energy, dot(count, residual.data(), scaled.data()));
    if (!(energy > 0)) return;
    combine(count, {{1, scaled.data()}, {iteration > 0 ? energy / previous : 0, search.data()}},
            search.data());
    multiply_face(face, search, product);
    const double curvature = dot(count, search.data(), product.data());
    const double length = energy / std::max(curvature, kFirstShift * energy);
    combine(count, {{1, values.data()}, {length, search.data()}}, values.data());
    if (!(curvature > kFirstShift * energy)) return;
    combine(count, {{1, residual.data()}, {-length, product.data()}}, residual.data());
  }
}

void FaceSystem::solve(const Face& face, std::vector<double>& values, double enough) {
  if (!is_direct(face.size())) return iterate(face, values, enough);
  if (face != factored_) factorize(face);
  substitute(values);
}

}  // namespace rqnbm
