// One description of a solver's state serves both for saving and for restoring it.
#pragma once

#include <cmath>
#include <cstddef>
#include <stdexcept>
#include <string>

namespace rqnbm {

using std::size_t;

// Changes with the sources that lay out any solver's state. The build generates its definition.
const char* state_fingerprint();

class Archive {
 public:
  virtual ~Archive() = default;

  // Reads the array from the archive or writes it there.
  virtual void array(const std::string& name, double* values, size_t size) = 0;

  virtual bool is_loading() const = 0;

  void number(const std::string& name, double& value) { array(name, &value, 1); }

  // A restored count indexes memory, so it is checked against `limit`.
  void count(const std::string& name, size_t& value, size_t limit = size_t{1} << 53) {
    auto stored = static_cast<double>(value);
    number(name, stored);
    if (!(stored >= 0 && stored <= static_cast<double>(limit) && stored == std::floor(stored))) {
      throw std::invalid_argument("state entry '" + name + "' must be a whole number from 0 to " +
                                  std::to_string(limit) + ", got " + std::to_string(stored));
    }
    value = static_cast<size_t>(stored);
  }

  void flag(const std::string& name, bool& value) {
    size_t stored = value ? 1 : 0;
    count(name, stored, 1);
    value = stored == 1;
  }
};

}  // namespace rqnbm
