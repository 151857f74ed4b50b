// Learns coordinates in which f rises about equally fast in every direction.
#pragma once

#include "solver/oracle.hpp"

namespace rqnbm {

// Returns a dense metric whose unit steps from the center raise f by about `rise`. The chart must
// have none. It takes two to four evaluations for each dimension.
//
// Each direction in turn is tried on both sides of the center. The later ones are then made
// conjugate to it: the difference of those two subgradients must not see them.
Metric whiten(Oracle& oracle, double rise);

}  // namespace rqnbm
