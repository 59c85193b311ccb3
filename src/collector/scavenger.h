// Giving free memory back to the system gradually.
//
// About twice a second, memory that has gone unused is released. While there is little of it, the
// slow paths of allocation see to that. Otherwise the housekeeper does, for as long as there is
// something to release, because a program that has freed much may never take a slow path again.
#pragma once

#include <atomic>

#include "base/base.h"

namespace msgc::collector {

class Scavenger : Pinned {
 public:
  // Reasons to have the housekeeper. The second walks no list, and implies the third.
  static bool has_large_heap();
  bool is_urgent() const;
  bool has_work();

  // For a housekeeper that is about to end. It must stay if this returns false. A thread that frees
  // memory meanwhile is either noticed here, or finds the scavenger resting and calls another.
  bool try_to_rest();
  bool is_resting() const { return is_resting_; }
  void resume() { is_resting_ = false; }

  // Nanoseconds until the next round is due.
  uint64_t time_to_round() const;
  // What has only just been freed may be wanted again at once.
  void put_off_briefly();
  // No cycle is under way. Returns whether a later round may find work.
  bool do_round(FunctionRef<bool()> interrupted);
  // Does the work of all the rounds to come, if there is enough. The caller holds the collector's
  // lock.
  void finish();

 private:
  bool has_freed_much();
  void count_afresh();

  std::atomic<uint64_t> next_round_{0};
  std::atomic<bool> is_resting_{false};
  // Since there was last nothing to do. Updates may be lost, as these are only hints.
  uint64_t most_handed_out_ = 0;
  size_t least_bin_capacity_ = 0;
};

}  // namespace msgc::collector
