// Numba, ctypes and Cython cannot let an exception out of a C function. They report it to
// sys.unraisablehook and return as if all were well, with their results unwritten.
#pragma once

#include <memory>
#include <thread>

#include "bindings.hpp"

namespace rqnbm {

// While it lives, it catches such an error from within call(), and passes on all others.
class IgnoredErrors {
 public:
  IgnoredErrors() : sys_(py::module_::import("sys")), previous_(sys_.attr("unraisablehook")) {
    hook_ = py::cpp_function([shared = shared_, previous = previous_](const py::object& report) {
      if (shared->caller != std::this_thread::get_id()) {
        previous(report);
      } else if (!shared->error) {
        shared->error = report.attr("exc_value");
      }
    });
    sys_.attr("unraisablehook") = hook_;
  }
  IgnoredErrors(const IgnoredErrors&) = delete;
  IgnoredErrors& operator=(const IgnoredErrors&) = delete;

  // If another hook has come since, this one stays in its chain, and only passes errors on.
  ~IgnoredErrors() {
    if (PySys_GetObject("unraisablehook") == hook_.ptr()) {
      PySys_SetObject("unraisablehook", previous_.ptr());
    }
  }

  // Runs `function`, with or without the GIL, and raises what it ignored.
  template <class Function>
  int call(const Function& function) {
    shared_->caller = std::this_thread::get_id();
    const int code = function();
    shared_->caller = std::thread::id();
    if (!shared_->error) return code;
    const Locked gil;
    const py::object error = std::move(shared_->error);
    error.attr("add_note")(
        "It was raised in fun, a compiled callback, which wrote no subgradient.");
    PyErr_SetObject(py::type::of(error).ptr(), error.ptr());
    throw py::error_already_set();
  }

 private:
  struct Shared {
    std::atomic<std::thread::id> caller{};
    py::object error;
  };

  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
  py::object sys_, previous_, hook_;
};

}  // namespace rqnbm
