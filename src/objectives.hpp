// The two ways in which the core reaches a user's objective.
#pragma once

#include <memory>

#include "bindings.hpp"
#include "solver/evaluator.hpp"
#include "solver/preconditioner.hpp"

namespace rqnbm {

// An objective with its counters: what Python knows as an Evaluator.
struct BoundEvaluator {
  BoundEvaluator(std::unique_ptr<Objective> function, size_t entries, bool is_compiled)
      : objective(std::move(function)),
        evaluator(*objective, entries),
        size(entries),
        compiled(is_compiled) {}

  void attach_to(const Manifold& manifold) {
    if (size != manifold.sizes().point)
      throw py::value_error("evaluator and manifold differ in size");
    if (evaluator.constraints && evaluator.constraints->dimension() != manifold.sizes().dimension)
      throw py::value_error("constraints and manifold differ in dimension");
    has_solver = true;
  }

  // A compiled objective may take any time, and needs no GIL.
  size_t effort() const { return compiled ? SIZE_MAX : size; }

  std::unique_ptr<Objective> objective;
  std::unique_ptr<TangentMap> preconditioner;  // or null
  Evaluator evaluator;
  size_t size;
  bool compiled;
  std::atomic<bool> busy{false};
  bool has_solver = false;
};

}  // namespace rqnbm
