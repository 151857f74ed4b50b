// The entries of B' W B, where B = J T is a term's sparse Jacobian in tangent coordinates.
#pragma once

#include <cstdint>
#include <vector>

#include "terms/barrier.hpp"

namespace rqnbm {

using Indices = std::vector<std::int64_t>;

// Row i of T is not zero in `widths[i]` columns from `starts[i]` on. Rows that overlap are alike.
struct BasisPattern {
  Indices starts, widths;
};

// Each group touches a few columns and gives a small dense triangle. The pattern is analysed once.
class Assembly {
 public:
  // `row_starts` and `columns` are those of J in CSR form. Throws std::invalid_argument if they
  // are not.
  Assembly(size_t group_size, Indices row_starts, Indices columns, BasisPattern basis);

  size_t group_size() const { return group_size_; }
  size_t groups() const { return touched_starts_.size() - 1; }
  size_t jacobian_entries() const { return columns_.size(); }
  size_t basis_entries() const { return widest_ * basis_.widths.size(); }
  // Of all the triangles, end to end.
  size_t entries() const { return entry_starts_.back(); }

  // For each entry, column * dimension + row, with row <= column.
  void list_places(size_t dimension, std::int64_t* out) const;
  // `basis` holds the first entry of every row of T, then the second, and so on. The border of a
  // maximum is left out.
  void compute(const double* jacobian, const double* basis, const Weights& weights,
               double* out) const;

 private:
  void compute_group(size_t group, const double* jacobian, const double* basis,
                     const Weights& weights, double* work, double* out) const;

  size_t group_size_;
  Indices row_starts_, columns_;
  BasisPattern basis_;
  size_t widest_ = 0;                  // row of T
  std::vector<std::uint32_t> locals_;  // where each entry of J lands among its group's columns
  Indices touched_;                    // the columns of each group, ascending
  std::vector<size_t> touched_starts_{0}, entry_starts_{0};
  size_t most_touched_ = 0;
};

}  // namespace rqnbm
