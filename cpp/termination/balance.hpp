// Cheap coordinates in which no variable's entries in the cuts dwarf those of the others.
#pragma once

#include "solver/metric.hpp"
#include "termination/hull.hpp"

namespace rqnbm {

// Updates a metric that is not dense, and returns whether it changed. `work` holds two vectors.
//
// If it `may_shear`, it once takes from every coordinate what the largest one explains. An
// uncentred column of data nearly repeats the intercept's, and what is left of that is then scaled
// up like any small variable.
bool balance(const std::vector<Member>& members, bool may_shear, Metric& metric, Vector& work);

}  // namespace rqnbm
