// Running totals over all cycles.
#pragma once

#include <array>
#include <atomic>
#include <string_view>

#include "policy/cycle_info.h"

namespace msgc::collector {

struct Statistics {
  uint64_t collections = 0;
  uint64_t skipped = 0;
  std::array<uint64_t, static_cast<size_t>(Skip::abandoned) + 1> skipped_by_reason{};
  uint64_t reclaimed_bytes = 0;
  uint64_t live_bytes = 0;         // at the last collection
  uint64_t unreachable_bytes = 0;  // at the last collection, and kept
  uint64_t heap_bytes = 0;         // in blocks that hold objects
  uint64_t peak_heap_bytes = 0;
  uint64_t free_bytes = 0;    // in empty blocks that have not gone back to the system
  uint64_t mapped_bytes = 0;  // the heap's address range
  uint64_t max_pause_ns = 0;
  uint64_t total_pause_ns = 0;
  uint64_t concurrent_collections = 0;
  uint64_t concurrent_fallbacks = 0;
  std::string_view fallback_reason;  // the latest
  bool hides_pointers = false;
  uint64_t protected_sites = 0;  // that have used what they lost
  uint64_t kept_bytes = 0;       // for want of evidence, at the last collection that needed it
};

class Tally : Pinned {
 public:
  // These are for the holder of the collector's lock.
  void add_pause(uint64_t nanoseconds);
  void add_cycle(const policy::CycleInfo& cycle);
  void add_fallback(std::string_view reason);
  // A forked child counts its own cycles.
  void reset();

  // These take no lock that a cycle holds for long, so they are safe at exit and in callbacks.
  Statistics read(size_t protected_sites) const;
  // In this process or, before a fork, in its parent.
  bool has_reclaimed_anything() const { return has_reclaimed_; }

 private:
  void update(auto&& change);

  // Two copies, so that a reader, even a signal handler, never waits for the writer. The low bit of
  // the version says which is current.
  std::array<Statistics, 2> copies_{};
  std::atomic<size_t> version_{0};
  std::atomic<bool> has_reclaimed_{false};
};

}  // namespace msgc::collector
