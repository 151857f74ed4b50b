#include "linalg/simd.hpp"

#include <vector>

#include "platform/system.hpp"

namespace rqnbm {

extern const Kernels portable_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

namespace {

const std::vector<const Kernels*>& supported() {
  static const std::vector<const Kernels*> tables = [] {
    std::vector<const Kernels*> found{&portable_kernels};
#ifdef RQNBM_X86_KERNELS
    if (vector_width() >= VectorWidth::kAvx2) found.push_back(&avx2_kernels);
    if (vector_width() >= VectorWidth::kAvx512) found.push_back(&avx512_kernels);
#endif
    return found;
  }();
  return tables;
}

const Kernels* for_short(const Kernels* table) {
  return supported().size() == 3 && table == supported()[2] ? supported()[1] : table;
}

}  // namespace

// NOLINTNEXTLINE(bugprone-throwing-static-initialization): three pointers, once, at load
std::atomic<const Kernels*> selected_kernels[2] = {supported().back(),
                                                   for_short(supported().back())};

const Kernels* available_kernels(size_t index) {
  return index < supported().size() ? supported()[index] : nullptr;
}

void select_kernels(const Kernels& table) {
  selected_kernels[0] = &table;
  selected_kernels[1] = for_short(&table);
}

}  // namespace rqnbm
