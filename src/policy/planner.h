// A face's own rule for when cycles come. It takes the place of the pacer's, except near a limit of
// the system's.
#pragma once

#include "policy/cycle_info.h"

namespace msgc::policy {

// The caller holds the collector's lock.
class Planner {
 public:
  // A cycle is due when the heap needs another block, and both of these have been reached.
  struct Plan {
    size_t heap_bytes;  // in blocks
    size_t allocation;  // since the last cycle
  };

  virtual void on_cycle(const CycleInfo& cycle) = 0;
  // Asked after each cycle, and by apply_settings.
  virtual Plan plan() const = 0;

 protected:
  ~Planner() = default;
};

}  // namespace msgc::policy
