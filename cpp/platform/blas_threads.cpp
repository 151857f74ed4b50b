#include "platform/blas_threads.hpp"

#include <string>

#include "platform/system.hpp"
#include "platform/threads.hpp"

namespace rqnbm {
namespace {

// BLIS answers with 64 bits, of which an int reads the low half.
using Query = int (*)();

constexpr int kOpenBlasWithOpenMp = 2;

Query find_query(void* routine, const std::string& name) {
  return reinterpret_cast<Query>(find_symbol_beside(routine, name.c_str()));
}

// SciPy's wheels add a prefix to every name, and builds with 64-bit integers a suffix.
Query find_openblas(void* routine) {
  for (const std::string prefix : {"scipy_", ""}) {
    for (const char* suffix : {"", "64_", "_64"}) {
      const Query threads = find_query(routine, prefix + "openblas_get_num_threads" + suffix);
      if (!threads) continue;
      // Such a build obeys OpenMP's limit, and reports its own late.
      const Query layer = find_query(routine, prefix + "openblas_get_parallel" + suffix);
      const Query openmp = find_query(routine, "omp_get_max_threads");
      return layer && openmp && layer() == kOpenBlasWithOpenMp ? openmp : threads;
    }
  }
  return nullptr;
}

}  // namespace

void follow_blas_threads(void* routine) {
  // FlexiBLAS comes first, because it stands in front of one of the others.
  for (const Query query : {find_query(routine, "flexiblas_get_num_threads"),
                            find_openblas(routine), find_query(routine, "MKL_Get_Max_Threads"),
                            find_query(routine, "bli_thread_get_num_threads")}) {
    if (query) return follow_thread_limit(query);
  }
}

}  // namespace rqnbm
