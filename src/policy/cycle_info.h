#pragma once

#include "policy/trigger.h"
#include "world/skip.h"

namespace msgc::policy {

// What a cycle does, what it found and what it cost. It is filled in as the cycle goes on.
struct CycleInfo {
  uint64_t number = 0;  // once it is over; counts from 1, skipped cycles included
  Trigger trigger = Trigger::growth;
  Skip skip = Skip::none;
  bool reclaims = false;    // whether unreachable objects may be reclaimed at all
  bool two_looks = false;   // only those that the cycle before found unreachable too
  bool judged = false;      // and only where there is evidence of a leak
  bool concurrent = false;  // whether it marked beside the program
  bool scouted = false;     // it only found that none was needed, and nobody but the pacer is told
  uint64_t pause_ns = 0;    // the longest of its pauses
  // While it marked. As much again may have died after it was marked.
  size_t allocated_meanwhile = 0;
  uint64_t marking_cpu_ns = 0;      // on all threads, pauses included
  uint64_t first_pause_cpu_ns = 0;  // without what the observers took
  uint64_t observers_ns = 0;
  uint64_t judging_cpu_ns = 0;
  size_t untouched_bytes = 0;  // in live objects, and so never scanned
  uint64_t untouched_ns = 0;   // what it took to find that out
  size_t root_bytes = 0;
  size_t large_root_bytes = 0;  // the part of those that is in large private mappings
  // What is marked, by whether it may hold pointers. The slots in threads' caches are among it.
  size_t scanned_bytes = 0;
  size_t pointer_free_bytes = 0;
  size_t live_bytes = 0;
  size_t unexamined_bytes =
      0;  // the part of those that is newer than a snapshot, and may be garbage
  size_t reclaimed_bytes = 0;
  size_t unreachable_bytes = 0;  // found unreachable, but kept
  size_t held_bytes = 0;         // the part of those that is kept for want of evidence
  size_t heap_bytes = 0;         // afterwards

  size_t reachable_bytes() const { return live_bytes - unexamined_bytes; }
  const TriggerRules& rules() const { return rules_of(trigger); }
};

}  // namespace msgc::policy
