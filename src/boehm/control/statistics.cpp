#include "boehm/control/statistics.h"
#include "boehm/runtime/freed_bytes.h"

#include <algorithm>
#include <atomic>
#include <cstring>

#include "boehm/runtime/heap_size.h"
#include "boehm/runtime/start.h"
#include "boehm/runtime/tuning.h"
#include "collector/collector.h"
#include "heap/pool.h"
#include "os/clock.h"

msgc::boehm::Word GC_non_gc_bytes = 0;
void (*GC_on_heap_resize)(msgc::boehm::Word) = nullptr;

namespace msgc::boehm {
namespace {

// In the order of the client's struct.
struct Profile {
  Word size_with_unmapped;
  Word free_with_unmapped;
  Word unmapped;
  Word allocated_since_collection;
  Word allocated_before_collection;
  Word uncollectable;
  Word collections;
  Word helpers;
  Word reclaimed_by_collection;
  Word reclaimed_before_collection;
  Word freed_since_collection;
  Word obtained;
};

// Written under the collector's lock.
constinit Word allocated_before = 0;
constinit Word reclaimed_last = 0;
constinit Word reclaimed_before = 0;
constinit Word reported_heap_size = 0;
constinit Word most_obtained = 0;
constinit uint64_t measured_ns = 0;
constinit bool measuring = false;
constinit Word freed_before = 0;

constinit std::atomic<Word> most_allocated{0};  // only grows

// What the program has asked for, in whole slots. The sum can be a little off while other threads
// are at work, but is never seen to fall.
Word total_bytes() {
  const Word total = heap::net_allocated_bytes() + recycled_bytes();
  Word most = most_allocated;
  while (most < total && !most_allocated.compare_exchange_weak(most, total)) {
  }
  return std::max(most, total);
}

struct Sizes {
  Word heap;
  Word used;
  Word obtained;  // with what has been given back
};

Sizes take_sizes() {
  if (!is_initialized()) return {};
  const heap::PoolUsage pool = heap::pool_usage();
  const Word size = within_limit(std::max(pool.in_use + pool.idle, promised_heap_size()));
  const Word obtained = std::max({size, within_limit(pool.peak), load_relaxed(most_obtained)});
  store_relaxed(most_obtained, obtained);
  return {size, std::min(size, pool.in_use), obtained};
}

Profile take_profile() {
  if (!is_initialized()) return {};
  const Sizes sizes = take_sizes();
  const Word allocated_earlier = load_relaxed(allocated_before);
  const Word freed_earlier = load_relaxed(freed_before);
  return {
      .size_with_unmapped = sizes.obtained,
      .free_with_unmapped = sizes.obtained - sizes.used,
      .unmapped = sizes.obtained - sizes.heap,
      .allocated_since_collection = total_bytes() - allocated_earlier,
      .allocated_before_collection = allocated_earlier,
      .uncollectable = load_relaxed(GC_non_gc_bytes),
      .collections = load_relaxed(GC_gc_no),
      .helpers = static_cast<Word>(GC_parallel),
      .reclaimed_by_collection = load_relaxed(reclaimed_last),
      .reclaimed_before_collection = load_relaxed(reclaimed_before),
      .freed_since_collection = std::max(freed_bytes(), freed_earlier) - freed_earlier,
      .obtained = sizes.obtained,
  };
}

}  // namespace

void count_cycle(const collector::CycleInfo& cycle) {
  flush_freed_bytes();
  store_relaxed(allocated_before, total_bytes());
  store_relaxed(reclaimed_before, reclaimed_before + reclaimed_last);
  store_relaxed(reclaimed_last, cycle.reclaimed_bytes);
  store_relaxed(freed_before, freed_bytes());
  if (measuring) store_relaxed(measured_ns, measured_ns + cycle.pause_ns);
}

void report_heap_size() {
  const auto listener = load_relaxed(GC_on_heap_resize);
  if (listener == nullptr || GC_get_heap_size() == load_relaxed(reported_heap_size)) return;
  const collector::Exclusive exclusive;
  store_relaxed(reported_heap_size, GC_get_heap_size());
  listener(reported_heap_size);
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(non_gc_bytes, GC_non_gc_bytes);
MSGC_BOEHM_ACCESSORS(on_heap_resize, GC_on_heap_resize);

size_t GC_get_heap_size() { return take_sizes().heap; }
size_t GC_get_free_bytes() {
  const Sizes sizes = take_sizes();
  return sizes.heap - sizes.used;
}
MSGC_BOEHM size_t GC_get_unmapped_bytes() { return take_profile().unmapped; }
MSGC_BOEHM size_t GC_get_bytes_since_gc() { return take_profile().allocated_since_collection; }
MSGC_BOEHM size_t GC_get_total_bytes() { return total_bytes(); }
MSGC_BOEHM size_t GC_get_obtained_from_os_bytes() { return take_sizes().obtained; }
MSGC_BOEHM size_t GC_get_expl_freed_bytes_since_gc() {
  return take_profile().freed_since_collection;
}

MSGC_BOEHM void GC_get_heap_usage_safe(Word* size, Word* free, Word* unmapped, Word* recent,
                                       Word* total) {
  const Profile profile = take_profile();
  if (size != nullptr) *size = profile.size_with_unmapped - profile.unmapped;
  if (free != nullptr) *free = profile.free_with_unmapped - profile.unmapped;
  if (unmapped != nullptr) *unmapped = profile.unmapped;
  if (recent != nullptr) *recent = profile.allocated_since_collection;
  if (total != nullptr) {
    *total = profile.allocated_before_collection + profile.allocated_since_collection;
  }
}

// Fields that only a later version knows are set to -1.
MSGC_BOEHM size_t GC_get_prof_stats(void* destination, size_t size) {
  const Profile profile = take_profile();
  const size_t known = std::min(size, sizeof profile);
  if (size == 0) return 0;
  std::memset(destination, 0xff, size);
  std::memcpy(destination, &profile, known);
  return known;
}
MSGC_BOEHM size_t GC_get_prof_stats_unsafe(void* destination, size_t size) {
  return GC_get_prof_stats(destination, size);
}

MSGC_BOEHM size_t GC_get_memory_use() { return take_sizes().used; }

MSGC_BOEHM size_t GC_get_size_map_at(int size) {
  constexpr int kLargest = 2048;
  return size < 0 || size > kLargest ? SIZE_MAX : heap::rounded_size(size | end_padding);
}

MSGC_BOEHM void GC_start_performance_measurement() { measuring = true; }
MSGC_BOEHM unsigned long GC_get_full_gc_total_time() {
  return load_relaxed(measured_ns) / os::kMillisecond;
}
