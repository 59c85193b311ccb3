// Giving free memory back to the system gradually.
//
// About twice a second, memory that has gone unused is released. The slow paths of allocation see
// to that in a small heap. In a large one the housekeeper does, for as long as there is something
// to release, because a program that has freed much may never take a slow path again.
#pragma once

#include <atomic>

#include "base/base.h"

namespace msgc::collector {

class Scavenger : Pinned {
 public:
  static bool needs_worker();

  // Nanoseconds until the next round is due.
  uint64_t time_to_round() const;
  // What has only just been freed may be wanted again at once.
  void put_off_briefly();
  // No cycle is under way. Returns whether a later round may find work.
  bool do_round(FunctionRef<bool()> interrupted);

 private:
  std::atomic<uint64_t> next_round_{0};
};

}  // namespace msgc::collector
