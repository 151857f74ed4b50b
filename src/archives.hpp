// A native state as a dictionary of arrays.
#pragma once

#include "bindings.hpp"
#include "solver/archive.hpp"

namespace rqnbm {

class Saver final : public Archive {
 public:
  void array(const std::string& name, double* values, size_t size) override {
    state[name.c_str()] = new_array(size, values);
  }
  bool is_loading() const override { return false; }
  py::dict state;
};

class Loader final : public Archive {
 public:
  explicit Loader(py::dict state) : state_(std::move(state)) {}

  void array(const std::string& name, double* values, size_t size) override {
    const Array stored = state_.contains(name) ? Array::ensure(state_[name.c_str()]) : Array();
    if (!state_.contains(name) || !stored) {
      throw py::value_error("state must have an array of numbers named '" + name + "'");
    }
    std::copy_n(checked(stored, size, name.c_str()), size, values);
  }

  bool is_loading() const override { return true; }

 private:
  py::dict state_;
};

// Defines state() and restore() for a class with archive(), and an evaluator as its `objective`.
template <class Bound>
void def_state(py::classh<Bound>& type) {
  const auto state = [](Bound& self) {
    const Exclusive exclusive(self.objective->busy);
    Saver saver;
    self.archive(saver);
    return saver.state;
  };
  const auto restore = [](Bound& self, const py::dict& saved) {
    const Exclusive exclusive(self.objective->busy);
    Loader loader(saved);
    self.archive(loader);
  };
  type.def("state", state).def("restore", restore, "state"_a);
}

}  // namespace rqnbm
