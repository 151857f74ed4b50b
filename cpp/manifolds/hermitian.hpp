// Orthonormal coordinates of Hermitian matrices: row by row, sqrt(2) times the entries left of the
// diagonal, then the one on it.
#pragma once

#include "linalg/matrix.hpp"

namespace rqnbm::hermitian {

constexpr double kRootHalf = 0.7071067811865476;

template <class Scalar>
constexpr size_t dimension(size_t order) {
  return order + kWidth<Scalar> * (order * (order - 1) / 2);
}

// Makes a matrix exactly Hermitian, from its lower triangle.
template <class Scalar>
void mirror(size_t order, Scalar* matrix) {
  for (size_t i = 0; i < order; ++i) {
    for (size_t j = 0; j < i; ++j) matrix[j * order + i] = conjugate(matrix[i * order + j]);
    matrix[i * order + i] = std::real(matrix[i * order + i]);
  }
}

// Writes the coordinates of the Hermitian part of any square matrix.
template <class Scalar>
void pack(size_t order, const Scalar* matrix, double* out) {
  for (size_t i = 0; i < order; ++i) {
    for (size_t j = 0; j < i; ++j) {
      const Scalar value = kRootHalf * (matrix[i * order + j] + conjugate(matrix[j * order + i]));
      *out++ = std::real(value);
      if constexpr (kWidth<Scalar> == 2) *out++ = value.imag();
    }
    *out++ = std::real(matrix[i * order + i]);
  }
}

// Writes `weight` times the matrix with these coordinates.
template <class Scalar>
void unpack(size_t order, const double* coordinates, double weight, Scalar* out) {
  for (size_t i = 0; i < order; ++i) {
    for (size_t j = 0; j < i; ++j) {
      Scalar value = *coordinates++;
      if constexpr (kWidth<Scalar> == 2) value.imag(*coordinates++);
      out[i * order + j] = weight * kRootHalf * value;
    }
    out[i * order + i] = weight * *coordinates++;
  }
  mirror(order, out);
}

}  // namespace rqnbm::hermitian
