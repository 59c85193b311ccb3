#pragma once

#include <algorithm>

#include "os/clock.h"

namespace msgc::report {

// Keeps a recurring job to a share of the time that passes.
class Budget {
 public:
  // The job may take one part in `parts`, and `advance` nanoseconds on top of that in a burst.
  constexpr Budget(uint64_t parts, uint64_t advance) : parts_(parts), advance_(advance) {}

  bool allows(uint64_t overdraft = 0) const {
    return os::now() + (advance_ + overdraft) * parts_ >= load_relaxed(paid_off_);
  }

  // Runs the job, whether or not it is allowed.
  void spend(const auto& job) {
    const uint64_t start = os::now();
    job();
    const uint64_t cost = (os::now() - start) * parts_;
    store_relaxed(paid_off_, std::max(load_relaxed(paid_off_), start) + cost);
  }

 private:
  uint64_t parts_;
  uint64_t advance_;
  uint64_t paid_off_ = 0;
};

}  // namespace msgc::report
