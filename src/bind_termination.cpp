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

  Place place(const Array& point, const Array& frame) const {
    const Sizes& sizes = manifold->sizes();
    return {checked(point, sizes.point, "point"), checked(frame, sizes.frame, "frame")};
  }

  const double* euclidean(const Array& subgradient) const {
    return checked(subgradient, manifold->sizes().point, "subgradient");
  }

  Cut cut(const Array& aggregate, double error) {
    combine(scaled.size(), {{oracle.unit(), checked(aggregate, scaled.size(), "aggregate")}},
            scaled);
    return {scaled, {oracle.unit() * error, 0}, true};
  }

  std::shared_ptr<Manifold> manifold;
  std::shared_ptr<BoundEvaluator> objective;
  Oracle oracle;
  Termination termination;
  Vector scaled{oracle.dimension()};
};

auto start(const std::shared_ptr<Manifold>& manifold,
           const std::shared_ptr<BoundEvaluator>& evaluator, double tolerance, const Array& point,
           const Array& frame, double value, const Array& subgradient) {
  evaluator->attach_to(*manifold);
  auto self = std::make_unique<BoundTermination>(manifold, evaluator, tolerance);
  self->oracle.start(self->place(point, frame), value, self->euclidean(subgradient));
  self->termination.start();
  return self;
}

void move(BoundTermination& self, const Array& point, const Array& frame, double value,
          const Array& subgradient, double distance) {
  const Exclusive exclusive(self.objective->busy);
  self.oracle.chart().reset();
  self.oracle.set_center(self.place(point, frame), value, self.euclidean(subgradient));
  self.termination.forget();
  self.termination.after_move(distance);
}

// Unless the run then ends, the caller must set the center again. With constraints, the aggregate
// is that of f alone, and `total` has their normals too.
int examine(BoundTermination& self, const Array& aggregate, double error,
            const std::optional<std::pair<Array, double>>& total) {
  const Exclusive exclusive(self.objective->busy);
  const Cut cut = self.cut(aggregate, error + self.oracle.center().penalty / self.oracle.unit());
  const Unlocked unlocked(self.objective->effort());
  Termination& termination = self.termination;
  termination.allow(kAllowance);
  const double accuracy = termination.accuracy_at_rest();
  termination.certify(&cut, accuracy);
  const double before = self.oracle.center().value;
  termination.settle(nullptr, accuracy);
  const double rise = (self.oracle.center().value - before) / self.oracle.unit();
  if (total) termination.offer(self.cut(total->first, total->second + rise));
  return static_cast<int>(termination.examine(accuracy));
}

// The center's rows get weights for these multipliers.
void steer(BoundTermination& self, const Array& multipliers) {
  const Exclusive exclusive(self.objective->busy);
  if (!self.oracle.has_rows()) return;
  const size_t rows = self.oracle.constraints()->rows();
  Vector scaled(rows);
  combine(rows, {{self.oracle.unit(), checked(multipliers, rows, "multipliers")}}, scaled);
  self.oracle.survey();
  self.oracle.penalty().adopt(scaled);
  self.oracle.reweigh();
  self.termination.after_move(0);
}

template <auto Getter>
double in_units_of_f(const BoundTermination& self) {
  return (self.termination.scales().*Getter)() / self.oracle.unit();
}

}  // namespace

void bind_termination(py::module_& module) {
  // In the order of Judgement.
  module.attr("JUDGEMENTS") =
      py::make_tuple("CONVERGED", "UNCONFIRMED", "REFUTED", "ELSEWHERE", "SILENT");
  module.def("termination_memory", Termination::memory, "dimension"_a, "dense"_a);
  py::classh<BoundTermination> type(module, "Termination", py::is_final(), without_new());
  def_state(type);
  type.def_static("start", start, "manifold"_a.none(false), "evaluator"_a.none(false),
                  "tolerance"_a, "point"_a, "frame"_a, "value"_a, "subgradient"_a)
      .def("move", move, "point"_a, "frame"_a, "value"_a, "subgradient"_a, "distance"_a)
      .def("restart",
           [](BoundTermination& self, double variation) {
             const Exclusive exclusive(self.objective->busy);
             self.termination.restart(self.oracle.unit() * variation);
           })
      .def("steer", steer, "multipliers"_a)
      .def("is_feasible",
           [](const BoundTermination& self) { return self.oracle.center().rows.is_feasible; })
      .def("value", [](const BoundTermination& self) { return self.oracle.plain_value(); })
      .def("examine", examine, "aggregate"_a, "error"_a, "total"_a = py::none())
      .def("stationarity",
           [](BoundTermination& self, const Array& aggregate, double error) {
             const Exclusive exclusive(self.objective->busy);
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
             return self.termination.scales().slope_limit(self.termination.accuracy()) /
                    self.oracle.unit();
           })
      .def("qp_seconds", [](const BoundTermination& self) { return self.termination.qp_seconds(); })
      .def("length",
           [](const BoundTermination& self) { return self.termination.scales().length(); })
      .def("variation", in_units_of_f<&Scales::variation>)
      .def("noise", in_units_of_f<&Scales::noise>)
      .def("accuracy", in_units_of_f<&Scales::accuracy>);
}

}  // namespace rqnbm
