// When a run with the default rules proposes a stop, and how it goes on if that fails.
#pragma once

#include "solver/bundle.hpp"
#include "termination/termination.hpp"

namespace rqnbm {

class Restarts {
 public:
  Restarts(Bundle& bundle, const Termination& termination, const Iterate& center)
      : bundle_(bundle), termination_(termination), center_(center) {}

  // Forgets all but the count of idle restarts: H is new, and has not been tried.
  void begin(size_t iterations);
  void after_search() { untried_ = false; }
  void after_move(size_t iterations);
  // The penalty's weights have raised the value by this much.
  void lift(double rise);
  void reset_idle_time(size_t iterations) { mark_ = iterations; }
  // Iterations since f last fell by enough to be worth going on.
  size_t idle_time(size_t iterations) const { return iterations - mark_; }

  bool is_untried() const { return untried_; }
  // w is small, or f has stopped falling.
  bool expects_stop(size_t iterations) const;

  // After a failed certificate. If w is honest and the stop merely early, tightens the test.
  bool postpone();
  // Counts a restart as idle unless f or the certificate improved since the last one.
  void take_stock();
  // Whether the stop is worth examining although its certificate failed.
  bool is_suspect() const;
  bool is_exhausted() const;
  // Goes on from the certificate's combination, with an enlarged or a fresh H. If it `grows`, that
  // has full memory.
  void restart(size_t iterations, bool grows);

  // Whether a new metric is worth its cost; if so, notes that one is being learnt.
  bool tries_metric();

  void archive(Archive& archive);

 private:
  Bundle& bundle_;
  const Termination& termination_;
  const Iterate& center_;
  double strictness_ = 1;     // of the stop test, tightened after each failed certificate
  double value_ = kInfinity;  // f and the certificate's cost at the last restart
  double cost_ = kInfinity;
  size_t count_ = 0;
  size_t idle_ = 0;                // restarts in a row that improved neither
  bool untried_ = true;            // no line search since the start or restart
  double mark_value_ = kInfinity;  // f and the iteration at the last progress worth the name
  size_t mark_ = 0;
  double metric_value_ = kInfinity;  // f when a metric was last learnt
};

}  // namespace rqnbm
