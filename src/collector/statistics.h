// Running totals over all cycles.
#pragma once

#include <array>
#include <string_view>

#include "roots/visitor.h"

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

// Takes no lock that a collection holds for long, so it is safe at exit and in callbacks.
Statistics statistics();

}  // namespace msgc::collector
