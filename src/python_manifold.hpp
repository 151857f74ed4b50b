// The way in which the core reaches a manifold that is written in Python.
#pragma once

#include <cmath>

#include "bindings.hpp"
#include "manifolds/manifold.hpp"

namespace rqnbm {

// Calls an object with the methods coordinates, tangent and retract, on copies of flat arrays.
// If it has a frame, that follows the point among the arguments and comes last in retract's result,
// and the object has make_frame and change_frame too.
// The solver may have released the GIL. Exceptions pass through it.
class PythonManifold final : public Manifold {
 public:
  PythonManifold(py::object methods, size_t dimension, size_t size, double scale, size_t frame)
      : Manifold({dimension, checked_size(size), frame > 0 ? checked_size(frame) : 0, 0}),
        methods_(std::move(methods)),
        scale_(scale) {
    if (dimension > size) throw py::value_error("dimension must be at most size");
    if (!(scale > 0 && std::isfinite(scale))) throw py::value_error("scale must be positive");
  }

  ~PythonManifold() override {
    const Locked gil;
    Py_XDECREF(methods_.release().ptr());
  }

  void coordinates(Place at, const double* subgradient, double* out, double*) const override {
    const Locked gil;
    store(call("coordinates", at, new_array(sizes().point, subgradient)), sizes().dimension, out);
  }

  void tangent(Place at, const double* coordinates, double* out, double*) const override {
    const Locked gil;
    store(call("tangent", at, new_array(sizes().dimension, coordinates)), sizes().point, out);
  }

  bool retract(Place from, const double* direction, double length, Arrival to,
               double*) const override {
    const Locked gil;
    const py::object result =
        call("retract", from, new_array(sizes().dimension, direction), length);
    if (result.is_none()) return false;
    store(result[py::int_(0)], sizes().point, to.point);
    store(result[py::int_(1)], sizes().dimension, to.velocity);
    if (sizes().frame > 0) store(result[py::int_(2)], sizes().frame, to.frame);
    return true;
  }

  double step_limit(const double*, double norm) const override { return scale_ / norm; }
  double extent(const double*) const override { return scale_; }
  bool calls_host() const override { return true; }

  void make_frame(const double* point, double* frame, double*) const override {
    if (sizes().frame == 0) return;
    const Locked gil;
    store(methods_.attr("make_frame")(new_array(sizes().point, point)), sizes().frame, frame);
  }

  void change_frame(Place at, const double* renewed, double* coordinates, double*) const override {
    if (sizes().frame == 0) return;
    const Locked gil;
    store(call("change_frame", at, new_array(sizes().frame, renewed),
               new_array(sizes().dimension, coordinates)),
          sizes().dimension, coordinates);
  }

 private:
  template <class... Arguments>
  py::object call(const char* name, Place at, const Arguments&... arguments) const {
    const Array point = new_array(sizes().point, at.point);
    if (sizes().frame == 0) return methods_.attr(name)(point, arguments...);
    return methods_.attr(name)(point, new_array(sizes().frame, at.frame), arguments...);
  }

  static void store(const py::object& result, size_t size, double* out) {
    if (!Array::check_(result)) throw py::type_error("a manifold must return float64 arrays");
    const auto array = py::reinterpret_borrow<Array>(result);
    std::copy_n(checked(array, size, "the result of a manifold's method"), size, out);
  }

  py::object methods_;
  double scale_;
};

}  // namespace rqnbm
