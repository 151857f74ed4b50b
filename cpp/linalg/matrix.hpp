// Dense row-major matrices on borrowed memory, and the few operations the core needs.
// A Scalar is double or Complex, and ' is the conjugate transpose. Workspaces count doubles.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <type_traits>

namespace rqnbm {

using std::size_t;
using Complex = std::complex<double>;

// The doubles in one Scalar.
template <class Scalar>
constexpr size_t kWidth = std::is_same_v<Scalar, double> ? 1 : 2;

// Scalar*, but not deduced, so that whatever converts to double* can be passed.
template <class Scalar>
using Entries = std::add_pointer_t<Scalar>;

template <class Scalar>
const Scalar* as_scalars(const double* data) {
  return reinterpret_cast<const Scalar*>(data);
}
template <class Scalar>
Scalar* as_scalars(double* data) {
  return reinterpret_cast<Scalar*>(data);
}

inline double conjugate(double value) { return value; }
inline Complex conjugate(Complex value) { return std::conj(value); }

// A factor of a product: a matrix, or its conjugate transpose.
template <class Scalar>
struct FactorOf {
  const Scalar* data;
  size_t stride;
  bool transposed = false;
};
using Factor = FactorOf<double>;

inline Factor transposed(const double* data, size_t stride) { return {data, stride, true}; }
inline FactorOf<Complex> transposed(const Complex* data, size_t stride) {
  return {data, stride, true};
}

struct Shape {
  size_t rows;
  size_t columns;
  size_t inner;
};

// out = weight * left * right + keep * out, where `out` is contiguous with `shape.columns` columns.
void multiply(Shape shape, double weight, Factor left, Factor right, double keep, double* out);
void multiply(Shape shape, double weight, FactorOf<Complex> left, FactorOf<Complex> right,
              double keep, Complex* out);

// Overwrites a positive definite matrix by upper triangular R with R'R = matrix; false if it is
// not.
template <class Scalar = double>
bool cholesky(size_t order, Entries<Scalar> matrix);

// Overwrites a factor that cholesky() gave by its inverse.
template <class Scalar = double>
void invert_triangle(size_t order, Entries<Scalar> matrix);

// False if `matrix`, which is destroyed, is singular. `work` holds `order` doubles.
template <class Scalar = double>
bool invert(size_t order, Entries<Scalar> matrix, Entries<Scalar> inverse, double* work);

// The nearest unitary matrix to `matrix`, which is destroyed; false if the SVD fails.
template <class Scalar = double>
bool polar_factor(size_t order, Entries<Scalar> matrix, Entries<Scalar> out, double* work);
template <class Scalar>
constexpr size_t polar_work_size(size_t order) {
  return kWidth<Scalar> * (2 * order * order + 70 * order) + 6 * order;
}

// matrix = left diag(values) right, with `left` shaped like the matrix and `values` descending.
struct SingularFactors {
  double* left;
  double* values;
  double* right;
};

// The thin SVD of `matrix`, which is destroyed and has no more columns than rows. False if it
// fails.
bool decompose(size_t rows, size_t columns, double* matrix, SingularFactors out, double* work);
constexpr size_t decompose_work_size(size_t rows, size_t columns) {
  return rows + columns * columns + 70 * columns;
}

// Overwrites a Hermitian matrix by V with matrix = V' diag(values) V. False unless all is finite.
template <class Scalar = double>
bool diagonalize(size_t order, Entries<Scalar> matrix, double* values, double* work);

// Applies `function` to the eigenvalues of a Hermitian matrix, in place. False unless all is
// finite.
template <class Scalar = double>
bool map_eigenvalues(size_t order, Entries<Scalar> matrix, double (*function)(double),
                     double* work);
// Throws std::invalid_argument if LAPACK cannot index that much.
template <class Scalar = double>
size_t eigen_work_size(size_t order);

template <class Scalar = double>
void add_to_diagonal(size_t order, double shift, Entries<Scalar> matrix) {
  for (size_t i = 0; i < order; ++i) matrix[i * order + i] += shift;
}

template <class Scalar = double>
void set_identity(size_t order, Entries<Scalar> matrix) {
  std::fill_n(matrix, order * order, Scalar{});
  add_to_diagonal<Scalar>(order, 1, matrix);
}

// Hands out consecutive pieces of a workspace.
class Scratch {
 public:
  explicit Scratch(double* start) : next_(start) {}
  template <class Scalar = double>
  Scalar* take(size_t size) {
    double* piece = next_;
    next_ += size * kWidth<Scalar>;
    return reinterpret_cast<Scalar*>(piece);
  }
  double* rest() const { return next_; }

 private:
  double* next_;
};

}  // namespace rqnbm
