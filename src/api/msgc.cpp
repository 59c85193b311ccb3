// The basics of msgc.h.
#include "msgc.h"

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "api/memory.h"
#include "collector/instance.h"
#include "os/clock.h"
#include "roots/added_ranges.h"

using namespace msgc;  // NOLINT(google-build-using-namespace)

namespace {

void* allocate_kind(size_t size, heap::Kind kind) {
  if (size < heap::kMaxTabledSize) {
    if (void* const slot = heap::try_allocate(size + api::kSpareBytes, kind)) return slot;
  }
  return api::allocate_or_fail({size, kind});
}

int change_roots(const void* start, size_t size, bool (*change)(Range)) {
  if (size > UINTPTR_MAX - address_of(start)) return EINVAL;
  const collector::Exclusive exclusive;
  return change(Range::of(start, size)) ? 0 : ENOMEM;
}

}  // namespace

const char* msgc_version() { return MSGC_VERSION_TEXT; }

void msgc_collect() {
  the_collector.collect(collector::Trigger::request);
  msgc_run_finalizers();
}

void msgc_disable() { the_collector.disable(); }
void msgc_enable() { the_collector.enable(); }

void* msgc_malloc_pointer_free(size_t size) { return allocate_kind(size, heap::kPointerFreeKind); }
void* msgc_malloc_uncollectable(size_t size) {
  return allocate_kind(size, heap::kUncollectableKind);
}

int msgc_add_roots(const void* start, size_t size) {
  return change_roots(start, size, roots::add_range);
}
int msgc_remove_roots(const void* start, size_t size) {
  return change_roots(start, size, roots::remove_range);
}

void* msgc_base(const void* pointer) {
  return pointer_to(heap::find_object(address_of(pointer)).begin);
}
size_t msgc_size(const void* pointer) {
  return api::usable_size(heap::find_object(address_of(pointer)).size);
}

size_t msgc_get_stats(msgc_stats* stats, size_t size) {
  if (stats == nullptr) return 0;
  const collector::Statistics totals = the_collector.statistics();
  const msgc_stats known{
      .collections = totals.collections,
      .skipped = totals.skipped,
      .reclaimed_bytes = totals.reclaimed_bytes,
      .live_bytes = totals.live_bytes,
      .unreachable_bytes = totals.unreachable_bytes,
      .heap_bytes = totals.heap_bytes,
      .peak_heap_bytes = totals.peak_heap_bytes,
      .max_pause_us = totals.max_pause_ns / os::kMicrosecond,
      .total_pause_us = totals.total_pause_ns / os::kMicrosecond,
      .concurrent_collections = totals.concurrent_collections,
      .concurrent_fallbacks = totals.concurrent_fallbacks,
      .hides_pointers = totals.hides_pointers ? 1U : 0U,
      .protected_sites = totals.protected_sites,
      .kept_bytes = totals.kept_bytes,
  };
  const size_t filled = std::min(size, sizeof known);
  std::memset(stats, 0, size);
  std::memcpy(stats, &known, filled);
  return filled;
}
