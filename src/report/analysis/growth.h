// The course of the process's memory, and of each stack's reachable bytes, in a fixed space.
#pragma once

#include "collector/statistics.h"
#include "report/analysis/timeline.h"
#include "report/samples/accounts.h"

namespace msgc::report {

// The caller holds the collector's lock.
class Growth {
 public:
  // Measures the process, and notes what the last census found at each stack. The latest snapshot
  // gives way to this one, unless it is due to be kept.
  void take_snapshot(const collector::Statistics& totals, uint64_t time_us);
  // For a forked child, which starts with what its parent had.
  void restart();

  std::span<const Snapshot> snapshots() const { return {snapshots_.data(), size_}; }

 private:
  void halve();

  std::array<Snapshot, Trend::kCapacity> snapshots_{};
  size_t size_ = 0;
  uint64_t gap_us_ = 0;  // between those that are kept
};

}  // namespace msgc::report
