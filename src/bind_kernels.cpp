// BLAS, the vector kernels and the QP solvers.
#include <pybind11/stl.h>

#include "bindings.hpp"
#include "linalg/fortran.hpp"
#include "linalg/sweep.hpp"
#include "platform/blas_threads.hpp"
#include "qp/aggregation.hpp"
#include "qp/least_distance.hpp"
#include "qp/simplex.hpp"

namespace rqnbm {
namespace {

py::capsule scipy_routine(const std::string& name) {
  for (const char* source : {"scipy.linalg.cython_blas", "scipy.linalg.cython_lapack"}) {
    const py::dict exported = py::module_::import(source).attr("__pyx_capi__");
    if (exported.contains(name)) return exported[name.c_str()].cast<py::capsule>();
  }
  throw py::import_error("SciPy does not export the routine " + name);
}

// A capsule's name is the C signature. A build with 64-bit integers does not say plain `int`.
bool scipy_has_wide_integers() {
  const std::string signature = scipy_routine("dgemm").name();
  if (signature.find(", int *") != std::string::npos) return false;
  // Behind a typedef, only a routine's answer tells: this one writes an integer of its own width.
  std::array<std::int64_t, 3> version{-1, -1, -1};
  fortran::call(scipy_routine("ilaver").get_pointer(), version.data(), &version[1], &version[2]);
  return version[0] >= 0 && version[0] < INT32_MAX;
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  while (const Kernels* table = available_kernels(names.size())) names.emplace_back(table->name);
  return names;
}

void use_instruction_set(const std::string& name) {
  for (size_t i = 0; const Kernels* table = available_kernels(i); ++i) {
    if (name == table->name) return select_kernels(*table);
  }
  throw py::value_error("name must be one of instruction_sets(), got '" + name + "'");
}

void require_finite(const double* values, size_t size, const char* name) {
  if (!std::all_of(values, values + size, [](double value) { return std::isfinite(value); })) {
    throw py::value_error(std::string(name) + " must be finite");
  }
}

Triple aggregation(const std::array<Triple, 3>& gram, const Triple& linear) {
  for (const Triple& row : gram) require_finite(row.data(), 3, "gram");
  require_finite(linear.data(), 3, "linear");
  return solve_aggregation(gram, linear);
}

Array simplex(const Array& gram, const Array& linear, const std::optional<Array>& start) {
  const size_t count = size_of(linear);
  if (count == 0) throw py::value_error("linear must not be empty");
  require_finite(checked(gram, count * count, "gram"), count * count, "gram");
  require_finite(checked(linear, count, "linear"), count, "linear");
  Array weights = new_array(count, start ? checked(*start, count, "start") : nullptr);
  double* out = weights.mutable_data();
  if (!start) std::fill_n(out, count, 0.0);
  {
    const Unlocked unlocked(count * count);
    SimplexQp().solve(count, gram.data(), linear.data(), out);
  }
  return weights;
}

// The shortest d with normals @ d <= bounds, or nothing if there is none.
std::optional<Array> least_distance(const Array& normals, const Array& bounds) {
  const size_t count = size_of(bounds);
  const size_t size = count == 0 ? 0 : size_of(normals) / count;
  require_finite(checked(normals, count * size, "normals"), count * size, "normals");
  require_finite(checked(bounds, count, "bounds"), count, "bounds");
  LeastDistance qp(size, size);
  constexpr double slack = 1e-9;
  for (size_t round = 0, added = 1; added > 0 && round < 100 * count; ++round) {
    added = 0;
    for (size_t i = 0; i < count; ++i) {
      const double* normal = normals.data() + i * size;
      if (dot(size, normal, qp.solution()) <= bounds.data()[i] + slack) continue;
      if (qp.add(normal, bounds.data()[i]) != LeastDistance::Result::kSolved) return std::nullopt;
      ++added;
    }
  }
  return new_array(size, qp.solution());
}

}  // namespace

void bind_kernels(py::module_& module) {
  fortran::load([](const std::string& name) { return scipy_routine(name).get_pointer(); },
                scipy_has_wide_integers());
  respect_cpu_quota(py::module_::import("rqnbm._base.cgroups").attr("cpu_quota")().cast<double>());
  module.def("instruction_sets", instruction_sets);
  module.def("instruction_set", [] { return kernels().name; });
  module.def("use_instruction_set", use_instruction_set, "name"_a);
  module.def("thread_limit", thread_limit);
  module.def(
      "follow_blas_threads",
      [](const py::capsule& routine) { follow_blas_threads(routine.get_pointer()); }, "routine"_a);
  module.def("solve_aggregation", aggregation, "gram"_a, "linear"_a);
  module.def("solve_least_distance", least_distance, "normals"_a, "bounds"_a);
  module.def("solve_simplex_qp", simplex, "gram"_a, "linear"_a, "start"_a = py::none());
}

}  // namespace rqnbm
