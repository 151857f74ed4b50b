// Smoothing, weights and assembly for the primal-dual method. A run has its own objects.
#include <pybind11/stl.h>

#include "bindings.hpp"
#include "terms/assembly.hpp"

namespace rqnbm {
namespace {

using IndexArray = py::array_t<std::int64_t, int{py::array::c_style} | kAlignedFlag>;

Indices indices_of(const IndexArray& array) { return {array.data(), array.data() + array.size()}; }

Array array_of(const std::vector<double>& values) {
  return new_array(values.size(), values.data());
}

const double* entries(const Barrier& self, const Array& array) {
  return checked(array, self.entries(), "residual");
}

const double* duals(const Barrier& self, const Array& array) {
  return checked(array, self.duals(), "duals");
}

// Returns a new array that `fill` has written without the GIL.
template <class Fill>
Array filled(size_t size, const Fill& fill) {
  Array out = new_array(size);
  double* data = out.mutable_data();
  const Unlocked unlocked(size);
  fill(data);
  return out;
}

void bind_barrier(py::module_& module) {
  py::classh<Barrier>(module, "Barrier", py::is_final(), without_new())
      .def_static("of",
                  [](unsigned kind, size_t groups, size_t size) {
                    if (kind > static_cast<unsigned>(Kind::kMaxAbs))
                      throw py::value_error("kind must be from 0 to 3");
                    return make_barrier(static_cast<Kind>(kind), groups, size);
                  })
      .def_property_readonly("pieces", &Barrier::pieces)
      .def("value",
           [](const Barrier& self, const Array& r) { return self.value(entries(self, r)); })
      .def("smooth",
           [](const Barrier& self, const Array& r, double mu) {
             const double* residual = entries(self, r);
             double value = 0;
             Array estimate =
                 filled(self.duals(), [&](double* out) { value = self.smooth(residual, mu, out); });
             return std::pair{value, estimate};
           })
      .def("multipliers",
           [](const Barrier& self, const Array& r, const Array& y) {
             return filled(self.entries(),
                           [&, residual = entries(self, r), given = duals(self, y)](double* out) {
                             self.multipliers(residual, given, out);
                           });
           })
      .def("weigh",
           [](Barrier& self, const Array& r, double mu, const Array& y, const Array& estimate) {
             self.weigh(entries(self, r), mu, duals(self, y), duals(self, estimate));
           })
      .def("update",
           [](const Barrier& self, const Array& r, const Array& estimate, const Array& change,
              const Array& y) {
             Array out = new_array(self.duals(), duals(self, y));
             self.update(entries(self, r), duals(self, estimate), entries(self, change),
                         out.mutable_data());
             return out;
           })
      .def("active",
           [](const Barrier& self, const Array& r, const Array& y, double scale) {
             py::array_t<bool> out(static_cast<py::ssize_t>(self.groups()));
             self.find_active(entries(self, r), duals(self, y), scale, out.mutable_data());
             return out;
           })
      .def("apply",
           [](const Barrier& self, const Array& change) {
             return filled(self.entries(), [&, vector = entries(self, change)](double* out) {
               self.apply(vector, out);
             });
           })
      .def("weights",
           [](const Barrier& self) {
             const Weights& w = self.weights();
             return py::make_tuple(array_of(w.diagonal), array_of(w.left), array_of(w.right));
           })
      .def("border", [](const Barrier& self) {
        return std::pair{array_of(self.weights().border), self.weights().total};
      });
}

}  // namespace

void bind_terms(py::module_& module) {
  bind_barrier(module);
  py::classh<Assembly>(module, "Assembly", py::is_final(), without_new())
      .def_static("of",
                  [](size_t group_size, const IndexArray& row_starts, const IndexArray& columns,
                     const IndexArray& starts, const IndexArray& widths) {
                    return Assembly(group_size, indices_of(row_starts), indices_of(columns),
                                    {indices_of(starts), indices_of(widths)});
                  })
      .def_property_readonly("entries", &Assembly::entries)
      .def("places",
           [](const Assembly& self, size_t dimension) {
             IndexArray out(static_cast<py::ssize_t>(self.entries()));
             self.list_places(dimension, out.mutable_data());
             return out;
           })
      .def("compute", [](const Assembly& self, const Array& jacobian, const Array& basis,
                         const Barrier& barrier) {
        if (barrier.groups() != self.groups() || barrier.size() != self.group_size()) {
          throw py::value_error("barrier must have the groups of the Jacobian");
        }
        const double* values = checked(jacobian, self.jacobian_entries(), "jacobian");
        const double* vectors = checked(basis, self.basis_entries(), "basis");
        return filled(self.entries(),
                      [&](double* out) { self.compute(values, vectors, barrier.weights(), out); });
      });
}

}  // namespace rqnbm
