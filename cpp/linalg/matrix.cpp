// LAPACK is column-major, so it sees the transpose of each matrix here.
// Tiny matrices take plain loops, since a power of a manifold has thousands of them.
#include "linalg/matrix.hpp"

#include <cmath>
#include <stdexcept>
#include <string>

#include "linalg/fortran.hpp"
#include "linalg/sweep.hpp"

namespace rqnbm {
namespace {

using fortran::call;
using fortran::Integer;

constexpr size_t kTinyOrder = 10;
constexpr size_t kTinyProduct = 128;

template <class Scalar>
void* routine(const std::string& name) {
  return fortran::routine(((kWidth<Scalar> == 1 ? "d" : "z") + name).c_str());
}

template <class Scalar>
Scalar entry(FactorOf<Scalar> factor, size_t row, size_t column) {
  return factor.transposed ? conjugate(factor.data[column * factor.stride + row])
                           : factor.data[row * factor.stride + column];
}

template <class Scalar>
RQNBM_INLINE void multiply_by_loops(Shape shape, double weight, FactorOf<Scalar> left,
                                    FactorOf<Scalar> right, double keep, Scalar* out) {
  for (size_t i = 0; i < shape.rows; ++i) {
    for (size_t j = 0; j < shape.columns; ++j, ++out) {
      Scalar sum{};
      for (size_t k = 0; k < shape.inner; ++k) sum += entry(left, i, k) * entry(right, k, j);
      *out = keep == 0 ? weight * sum : weight * sum + keep * *out;
    }
  }
}

template <class Scalar>
void gemm(Shape shape, double weight, FactorOf<Scalar> left, FactorOf<Scalar> right, double keep,
          Scalar* out, size_t out_stride) {
  static void* const address = routine<Scalar>("gemm");
  call(address, right.transposed ? 'C' : 'N', left.transposed ? 'C' : 'N', Integer(shape.columns),
       Integer(shape.rows), Integer(shape.inner), Scalar(weight), right.data, Integer(right.stride),
       left.data, Integer(left.stride), Scalar(keep), out, Integer(out_stride));
}

template <class Scalar>
FactorOf<Scalar> from(FactorOf<Scalar> factor, size_t row, size_t column) {
  factor.data += factor.transposed ? column * factor.stride + row : row * factor.stride + column;
  return factor;
}

// Cuts a long, thin product into tiles that BLAS does on the calling thread, and spreads those over
// our own pool. SciPy's pool then stays asleep, and cannot fight NumPy's or ours. False if the
// product is too thick for that.
template <class Scalar>
bool gemm_by_tiles(Shape shape, double weight, FactorOf<Scalar> left, FactorOf<Scalar> right,
                   double keep, Scalar* out) {
  constexpr size_t single_threaded = kWidth<Scalar> == 1 ? 500000 : 60000;  // multiplications
  const size_t longest = std::max({shape.rows, shape.columns, shape.inner});
  const size_t face = shape.rows * shape.columns * shape.inner / longest;
  const size_t tile = std::min<size_t>(single_threaded / face, 1024);
  if (tile < 128 || longest <= tile) return false;
  const size_t tiles = (longest + tile - 1) / tile;
  const size_t tasks = std::min<size_t>(tiles, 8);
  const auto for_tiles = [&](size_t task, const auto& action) {
    for (size_t i = tiles * task / tasks; i < tiles * (task + 1) / tasks; ++i) {
      const size_t first = longest * i / tiles;
      action(first, longest * (i + 1) / tiles - first);
    }
  };
  const size_t stride = shape.columns;
  if (longest != shape.inner) {
    parallel_for(tasks, [&](size_t task) {
      for_tiles(task, [&](size_t first, size_t count) {
        if (longest == shape.rows) {
          gemm({count, shape.columns, shape.inner}, weight, from(left, first, 0), right, keep,
               out + first * stride, stride);
        } else {
          gemm({shape.rows, count, shape.inner}, weight, left, from(right, 0, first), keep,
               out + first, stride);
        }
      });
    });
    return true;
  }
  if (keep != 0) return false;
  parallel_sum(tasks, face * kWidth<Scalar>, reinterpret_cast<double*>(out),
               [&](size_t task, double* sums) {
                 for_tiles(task, [&](size_t first, size_t count) {
                   gemm({shape.rows, shape.columns, count}, weight, from(left, 0, first),
                        from(right, first, 0), 1, reinterpret_cast<Scalar*>(sums), stride);
                 });
               });
  return true;
}

template <class Scalar>
void product(Shape shape, double weight, FactorOf<Scalar> left, FactorOf<Scalar> right, double keep,
             Scalar* out) {
  if (shape.rows == 3 && shape.columns == 3 && shape.inner == 3) {  // unrolled, for rotations
    return multiply_by_loops({3, 3, 3}, weight, left, right, keep, out);
  }
  if (shape.rows * shape.columns * shape.inner < kTinyProduct) {
    return multiply_by_loops(shape, weight, left, right, keep, out);
  }
  if (!gemm_by_tiles(shape, weight, left, right, keep, out)) {
    gemm(shape, weight, left, right, keep, out, shape.columns);
  }
}

template <class Scalar>
bool cholesky_by_loops(size_t order, Scalar* matrix) {
  for (size_t i = 0; i < order; ++i) {
    Scalar* row = matrix + i * order;
    for (const Scalar* above = matrix; above < row; above += order) {
      for (size_t j = i; j < order; ++j) row[j] -= conjugate(above[i]) * above[j];
    }
    if (!(std::real(row[i]) > 0)) return false;
    const double root = std::sqrt(std::real(row[i]));
    row[i] = root;
    for (size_t j = i + 1; j < order; ++j) row[j] /= root;
  }
  return true;
}

template <class Scalar>
void invert_triangle_by_loops(size_t order, Scalar* matrix) {
  for (size_t j = 0; j < order; ++j) {
    const double reciprocal = 1 / std::real(matrix[j * order + j]);
    for (size_t i = 0; i < j; ++i) {
      Scalar sum{};
      for (size_t k = i; k < j; ++k) sum += matrix[i * order + k] * matrix[k * order + j];
      matrix[i * order + j] = -reciprocal * sum;
    }
    matrix[j * order + j] = reciprocal;
  }
}

bool all_finite(size_t size, const double* values) {
  return std::all_of(values, values + size, [](double value) { return std::isfinite(value); });
}

size_t eigen_space(size_t order) { return 2 * order * order + 40 * order; }
size_t eigen_integers(size_t order) { return 3 + 5 * order; }

}  // namespace

void multiply(Shape shape, double weight, Factor left, Factor right, double keep, double* out) {
  product(shape, weight, left, right, keep, out);
}

void multiply(Shape shape, double weight, FactorOf<Complex> left, FactorOf<Complex> right,
              double keep, Complex* out) {
  product(shape, weight, left, right, keep, out);
}

template <class Scalar>
bool cholesky(size_t order, Entries<Scalar> matrix) {
  for (size_t row = 1; row < order; ++row) std::fill_n(matrix + row * order, row, Scalar{});
  if (order <= kTinyOrder) return cholesky_by_loops(order, matrix);
  static void* const potrf = routine<Scalar>("potrf");
  Integer info(0);
  call(potrf, 'L', Integer(order), matrix, Integer(order), &info);
  return info.value() == 0;
}

template <class Scalar>
void invert_triangle(size_t order, Entries<Scalar> matrix) {
  if (order <= kTinyOrder) return invert_triangle_by_loops(order, matrix);
  static void* const trtri = routine<Scalar>("trtri");
  Integer info(0);
  call(trtri, 'L', 'N', Integer(order), matrix, Integer(order), &info);
}

template <class Scalar>
bool invert(size_t order, Entries<Scalar> matrix, Entries<Scalar> inverse, double* work) {
  if (!all_finite(order * order * kWidth<Scalar>, reinterpret_cast<double*>(matrix))) return false;
  static void* const gesv = routine<Scalar>("gesv");
  const Integer n(order);
  Integer info(0);
  set_identity<Scalar>(order, inverse);
  call(gesv, n, n, matrix, n, work, inverse, n, &info);  // `work` takes the pivots
  return info.value() == 0;
}

template <class Scalar>
bool polar_factor(size_t order, Entries<Scalar> matrix, Entries<Scalar> out, double* work) {
  if (!all_finite(order * order * kWidth<Scalar>, reinterpret_cast<double*>(matrix))) return false;
  static void* const gesvd = routine<Scalar>("gesvd");
  Scratch scratch(work);
  Scalar* left = scratch.take<Scalar>(order * order);
  Scalar* right = scratch.take<Scalar>(order * order);
  double* values = scratch.take(order);
  Scalar* space = scratch.take<Scalar>(70 * order);
  const Integer n(order);
  const Integer room(70 * order);
  Integer info(0);
  if constexpr (kWidth<Scalar> == 1) {
    call(gesvd, 'A', 'A', n, n, matrix, n, values, right, n, left, n, space, room, &info);
  } else {
    call(gesvd, 'A', 'A', n, n, matrix, n, values, right, n, left, n, space, room, scratch.rest(),
         &info);
  }
  multiply({order, order, order}, 1, {left, order}, {right, order}, 0, out);
  return info.value() == 0;
}

bool decompose(size_t rows, size_t columns, double* matrix, SingularFactors out, double* work) {
  if (!all_finite(rows * columns, matrix)) return false;
  static void* const gesvd = routine<double>("gesvd");
  const Integer n(columns);
  Integer info(0);
  call(gesvd, 'S', 'S', n, Integer(rows), matrix, n, out.values, out.right, n, out.left, n, work,
       Integer(decompose_work_size(rows, columns)), &info);
  return info.value() == 0;
}

template <class Scalar>
size_t eigen_work_size(size_t order) {
  constexpr size_t largest = 32000;
  if (order > largest) {
    throw std::invalid_argument("a matrix whose eigenvalues are needed must have at most " +
                                std::to_string(largest) + " columns, got " + std::to_string(order));
  }
  const size_t spaces = kWidth<Scalar> == 1 ? 1 : 3;  // a complex one and a real one
  return order + spaces * eigen_space(order) + eigen_integers(order);
}

template <class Scalar>
bool diagonalize(size_t order, Entries<Scalar> matrix, double* values, double* work) {
  if (!all_finite(order * order * kWidth<Scalar>, reinterpret_cast<double*>(matrix))) return false;
  static void* const solver = routine<Scalar>(kWidth<Scalar> == 1 ? "syevd" : "heevd");
  Scratch scratch(work);
  Scalar* space = scratch.take<Scalar>(eigen_space(order));
  const Integer n(order);
  const Integer room(eigen_space(order));
  const Integer integers(eigen_integers(order));
  Integer info(0);
  if constexpr (kWidth<Scalar> == 1) {
    call(solver, 'V', 'L', n, matrix, n, values, space, room, scratch.rest(), integers, &info);
  } else {
    double* reals = scratch.take(eigen_space(order));
    call(solver, 'V', 'L', n, matrix, n, values, space, room, reals, room, scratch.rest(), integers,
         &info);
  }
  return info.value() == 0;
}

template <class Scalar>
bool map_eigenvalues(size_t order, Entries<Scalar> matrix, double (*function)(double),
                     double* work) {
  const size_t square = order * order;
  Scratch scratch(work);
  double* values = scratch.take(order);
  if (!diagonalize<Scalar>(order, matrix, values, scratch.rest())) return false;
  Scalar* vectors = scratch.take<Scalar>(square);
  Scalar* scaled = scratch.take<Scalar>(square);
  std::copy_n(matrix, square, vectors);
  for (size_t i = 0; i < order; ++i) {
    const double value = function(values[i]);
    for (size_t j = i * order; j < (i + 1) * order; ++j) scaled[j] = value * vectors[j];
  }
  multiply({order, order, order}, 1, transposed(vectors, order), {scaled, order}, 0, matrix);
  return all_finite(square * kWidth<Scalar>, reinterpret_cast<double*>(matrix));
}

template size_t eigen_work_size<double>(size_t);
template size_t eigen_work_size<Complex>(size_t);
template bool diagonalize<double>(size_t, double*, double*, double*);
template bool diagonalize<Complex>(size_t, Complex*, double*, double*);
template bool map_eigenvalues<double>(size_t, double*, double (*)(double), double*);
template bool map_eigenvalues<Complex>(size_t, Complex*, double (*)(double), double*);
template bool cholesky<double>(size_t, double*);
template bool cholesky<Complex>(size_t, Complex*);
template void invert_triangle<double>(size_t, double*);
template void invert_triangle<Complex>(size_t, Complex*);
template bool invert<double>(size_t, double*, double*, double*);
template bool invert<Complex>(size_t, Complex*, Complex*, double*);
template bool polar_factor<double>(size_t, double*, double*, double*);
template bool polar_factor<Complex>(size_t, Complex*, Complex*, double*);

}  // namespace rqnbm
