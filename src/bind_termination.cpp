// The stop test, for the methods whose steps are written in Python.
#include <pybind11/stl.h>

#include "archives.hpp"
#include "objectives.hpp"
#include "termination/termination.hpp"

namespace rqnbm {
namespace {

// Multiplications that one examination may spend; a step in Python is slow beside that.
constexpr double kAllowance = 1e9;

struct BoundTermination {
  BoundTermination(std::shared_ptr<Manifold> space, std::shared_ptr<BoundEvaluator> function,
                   double tolerance)
      : manifold(std::move(space)),
        objective(std::move(function)),
        oracle(*manifold, objective->evaluator),
        termination(oracle, tolerance, false) {}

  void archive(Archive& archive) {
    oracle.archive(archive);
    termination.archive(archive);
  }

  void set_center(const Array& point, const Array& frame, double value, const Array& subgradient) {
    const Sizes& sizes = manifold->sizes();
    const Place place{checked(point, sizes.point, "point"), checked(frame, sizes.frame, "frame")};
    const double* euclidean = checked(subgradient, sizes.point, "subgradient");
    oracle.chart().reset();
    oracle.set_center(place, value, euclidean);
    termination.forget();
  }

  Cut cut(const Array& aggregate, double error) const {
    return {checked(aggregate, oracle.dimension(), "aggregate"), {error, 0}, true};
  }

  std::shared_ptr<Manifold> manifold;
  std::shared_ptr<BoundEvaluator> objective;
  Oracle oracle;
  Termination termination;
};

auto start(const std::shared_ptr<Manifold>& manifold,
           const std::shared_ptr<BoundEvaluator>& evaluator, double tolerance, const Array& point,
           const Array& frame, double value, const Array& subgradient) {
  evaluator->require_size_of(*manifold);
  auto self = std::make_unique<BoundTermination>(manifold, evaluator, tolerance);
  self->set_center(point, frame, value, subgradient);
  self->termination.start();
  return self;
}

void move(BoundTermination& self, const Array& point, const Array& frame, double value,
          const Array& subgradient, double distance) {
  const Exclusive exclusive(self.objective->busy);
  self.set_center(point, frame, value, subgradient);
  self.termination.after_move(distance);
}

// Unless the run then ends, the caller must set the center again.
int examine(BoundTermination& self, const Array& aggregate, double error) {
  const Exclusive exclusive(self.objective->busy);
  const Cut cut = self.cut(aggregate, error);
  const Unlocked unlocked(self.objective->effort());
  Termination& termination = self.termination;
  termination.allow(kAllowance);
  const double accuracy = termination.accuracy_at_rest();
  termination.certify(&cut, accuracy);
  return static_cast<int>(termination.examine(accuracy));
}

template <auto Getter>
double scale(const BoundTermination& self) {
  return (self.termination.scales().*Getter)();
}

}  // namespace

void bind_termination(py::module_& module) {
  // In the order of Judgement.
  module.attr("JUDGEMENTS") =
      py::make_tuple("CONVERGED", "UNCONFIRMED", "REFUTED", "SADDLE", "SILENT");
  module.def("termination_memory", Termination::memory, "dimension"_a, "dense"_a);
  py::classh<BoundTermination> type(module, "Termination", py::is_final(), without_new());
  def_state(type);
  type.def_static("start", start, "manifold"_a.none(false), "evaluator"_a.none(false),
                  "tolerance"_a, "point"_a, "frame"_a, "value"_a, "subgradient"_a)
      .def("move", move, "point"_a, "frame"_a, "value"_a, "subgradient"_a, "distance"_a)
      .def("restart",
           [](BoundTermination& self, double variation) {
             const Exclusive exclusive(self.objective->busy);
             self.termination.restart(variation);
           })
      .def("examine", examine, "aggregate"_a, "error"_a)
      .def("stationarity",
           [](const BoundTermination& self, const Array& aggregate, double error) {
             return self.termination.stationarity(self.cut(aggregate, error));
           })
      .def("point",
           [](const BoundTermination& self) {
             const Exclusive exclusive(self.objective->busy);
             return new_array(self.manifold->sizes().point, self.oracle.center().point);
           })
      .def("is_unbounded",
           [](const BoundTermination& self) { return self.termination.is_unbounded(); })
      .def("slope_limit",
           [](const BoundTermination& self) {
             return self.termination.scales().slope_limit(self.termination.accuracy());
           })
      .def("qp_seconds", [](const BoundTermination& self) { return self.termination.qp_seconds(); })
      .def("length", scale<&Scales::length>)
      .def("variation", scale<&Scales::variation>)
      .def("noise", scale<&Scales::noise>)
      .def("accuracy", scale<&Scales::accuracy>);
}

}  // namespace rqnbm
