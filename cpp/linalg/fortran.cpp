#include "linalg/fortran.hpp"

#include <map>

#include "platform/blas_threads.hpp"

namespace rqnbm::fortran {
namespace {

bool wide = false;

std::map<std::string, void*>& routines() {
  static std::map<std::string, void*> table;
  return table;
}

}  // namespace

void load(const std::function<void*(const std::string&)>& find, bool wide_integers) {
  wide = wide_integers;
  for (const char* name : {"dgemm", "dgesv", "dgesvd", "dpotrf", "dsyevd", "dtrtri", "zgemm",
                           "zgesv", "zgesvd", "zheevd", "zpotrf", "ztrtri"}) {
    routines()[name] = find(name);
  }
  follow_blas_threads(routine("dgemm"));
}

void* routine(const char* name) { return routines().at(name); }

Integer::Integer(std::size_t value) : wide_(0) {
  if (wide) {
    wide_ = static_cast<std::int64_t>(value);
  } else {
    narrow_ = static_cast<std::int32_t>(value);
  }
}

std::int64_t Integer::value() const { return wide ? wide_ : narrow_; }

}  // namespace rqnbm::fortran
