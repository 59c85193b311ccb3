#include "collector/statistics.h"

#include <algorithm>

#include "collector/tally.h"
#include "heap/pool.h"
#include "heap/sweep.h"
#include "sites/evidence.h"

namespace msgc::collector {
namespace {

// Two copies, so that a reader, even a signal handler, never waits for the writer. The low bit of
// the version says which is current.
constinit std::array<Statistics, 2> copies;
constinit std::atomic<size_t> version{0};
constinit std::atomic<bool> reclaimed{false};

void update(auto&& change) {
  Statistics next = copies[version % 2];
  change(next);
  copies[(version + 1) % 2] = next;
  ++version;
}

}  // namespace

void tally_pause(uint64_t nanoseconds) {
  update([&](Statistics& totals) {
    totals.max_pause_ns = std::max(totals.max_pause_ns, nanoseconds);
    totals.total_pause_ns += nanoseconds;
  });
}

void tally_cycle(const Cycle& cycle) {
  if (cycle.reclaimed_bytes != 0) reclaimed = true;
  update([&](Statistics& totals) {
    if (cycle.skip != Skip::none) {
      ++totals.skipped;
      ++totals.skipped_by_reason[static_cast<size_t>(cycle.skip)];
      return;
    }
    ++totals.collections;
    if (cycle.concurrent) ++totals.concurrent_collections;
    totals.reclaimed_bytes += cycle.reclaimed_bytes;
    totals.live_bytes = cycle.live_bytes;
    totals.unreachable_bytes = cycle.unreachable_bytes;
    totals.kept_bytes =
        cycle.judged ? cycle.held_bytes : std::min(totals.kept_bytes, cycle.unreachable_bytes);
  });
}

void tally_fallback(std::string_view reason) {
  update([&](Statistics& totals) {
    ++totals.concurrent_fallbacks;
    totals.fallback_reason = reason;
  });
}

void reset_tally() {
  update([](Statistics& totals) { totals = {}; });
}

bool has_reclaimed_anything() { return reclaimed; }

Statistics statistics() {
  Statistics totals;
  size_t seen = 0;
  do {
    seen = version;
    totals = copies[seen % 2];
    std::atomic_signal_fence(std::memory_order_seq_cst);
  } while (version != seen);
  const heap::PoolUsage usage = heap::pool_usage();
  totals.heap_bytes = usage.in_use;
  totals.peak_heap_bytes = usage.peak;
  totals.free_bytes = usage.idle;
  totals.mapped_bytes = heap::mapped_bytes();
  totals.protected_sites = evidence.protected_sites();
  totals.hides_pointers = heap::reclaiming_was_stopped() || totals.protected_sites != 0;
  return totals;
}

}  // namespace msgc::collector
