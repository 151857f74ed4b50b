// How many threads a BLAS library is allowed.
#pragma once

namespace rqnbm {

// Makes thread_limit() follow the BLAS that holds `routine`, or that its library depends on.
// OpenBLAS, MKL, BLIS and FlexiBLAS can tell; any other leaves the limit to the environment.
void follow_blas_threads(void* routine);

}  // namespace rqnbm
