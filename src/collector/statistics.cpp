#include "collector/statistics.h"

#include <algorithm>

#include "heap/pool.h"
#include "heap/sweep.h"

namespace msgc::collector {

void Tally::update(auto&& change) {
  Statistics next = copies_[version_ % 2];
  change(next);
  copies_[(version_ + 1) % 2] = next;
  ++version_;
}

void Tally::add_pause(uint64_t nanoseconds) {
  update([&](Statistics& totals) {
    totals.max_pause_ns = std::max(totals.max_pause_ns, nanoseconds);
    totals.total_pause_ns += nanoseconds;
  });
}

void Tally::add_cycle(const policy::CycleInfo& cycle) {
  if (cycle.reclaimed_bytes != 0) has_reclaimed_ = true;
  update([&](Statistics& totals) {
    if (cycle.skip != Skip::none) {
      ++totals.skipped;
      ++totals.skipped_by_reason[static_cast<size_t>(cycle.skip)];
      return;
    }
    ++totals.collections;
    if (cycle.concurrent) ++totals.concurrent_collections;
    totals.reclaimed_bytes += cycle.reclaimed_bytes;
    totals.live_bytes = cycle.reachable_bytes();
    totals.unreachable_bytes = cycle.unreachable_bytes;
    totals.kept_bytes =
        cycle.judged ? cycle.held_bytes : std::min(totals.kept_bytes, cycle.unreachable_bytes);
  });
}

void Tally::add_fallback(std::string_view reason) {
  update([&](Statistics& totals) {
    ++totals.concurrent_fallbacks;
    totals.fallback_reason = reason;
  });
}

void Tally::reset() {
  update([](Statistics& totals) { totals = {}; });
}

Statistics Tally::read(size_t protected_sites) const {
  Statistics totals;
  size_t seen = 0;
  do {
    seen = version_;
    totals = copies_[seen % 2];
    std::atomic_signal_fence(std::memory_order_seq_cst);
  } while (version_ != seen);
  const heap::PoolUsage usage = heap::pool_usage();
  totals.heap_bytes = usage.in_use;
  totals.peak_heap_bytes = usage.peak;
  totals.free_bytes = usage.idle;
  totals.mapped_bytes = heap::mapped_bytes();
  totals.protected_sites = protected_sites;
  totals.hides_pointers = heap::reclaiming_was_stopped() || totals.protected_sites != 0;
  return totals;
}

}  // namespace msgc::collector
