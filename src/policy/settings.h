#pragma once

#include "os/options/options.h"

namespace msgc::policy {

class Planner;

// Start from the options. Change them under the collector's lock, then call
// Collector::apply_settings.
struct Settings {
  unsigned growth_percent = 100;   // of the cost of marking, to allocate between cycles
  size_t min_headroom = 8 * kMiB;  // the least to allocate between cycles
  size_t min_heap = 0;             // the pacer starts no cycle in a smaller heap
  size_t max_heap = 0;             // 0 is no cap
  unsigned markers = 0;            // 0 follows the usable CPUs
  // The program may hide pointers. The pacer's cycles then reclaim only what is unreachable twice
  // running.
  bool may_hide_pointers = false;
  // In that case, they also follow the rule of evidence. If they do not, reclaiming stops for good
  // once the program frees what was found unreachable.
  bool needs_evidence = false;
  // What each slot has beyond the size that is asked for.
  size_t spare_bytes = 0;
  os::Concurrency concurrent = os::Concurrency::automatic;
  // The client runs none of the program's code, so a worker may make a pause, and a copy of the
  // process may mark. Concurrency::automatic then marks beside the program if a stop would be
  // longer than max_pause_ns.
  bool self_contained = false;
  uint64_t max_pause_ns = 0;
  Planner* planner = nullptr;  // overrides the growth, the headroom and the least heap
};

}  // namespace msgc::policy
