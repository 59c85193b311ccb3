#include "boehm/statistics.h"

#include <algorithm>
#include <atomic>
#include <cstring>

#include "boehm/messages.h"
#include "boehm/start.h"
#include "boehm/tuning.h"
#include "collector/collector.h"
#include "collector/statistics.h"
#include "os/clock.h"
#include "os/environment.h"

msgc::boehm::Word GC_non_gc_bytes = 0;
void (*GC_on_heap_resize)(msgc::boehm::Word) = nullptr;

MSGC_BOEHM void GC_dump_named(const char* name);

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

// Threads add to the total in batches, so that they do not fight over it.
constinit std::atomic<Word> freed{0};
constinit thread_local Word freed_by_thread = 0;

Profile take_profile() {
  if (!is_initialized()) return {};
  const collector::Statistics core = collector::statistics();
  const Word size = std::max(core.heap_bytes + core.free_bytes, promised_heap_size());
  const Word obtained =
      std::max({size, core.mapped_bytes, core.peak_heap_bytes, load_relaxed(most_obtained)});
  store_relaxed(most_obtained, obtained);
  const Word before = load_relaxed(allocated_before);
  return {
      .size_with_unmapped = obtained,
      .free_with_unmapped = obtained - core.heap_bytes,
      .unmapped = obtained - size,
      .allocated_since_collection = heap::total_allocated_bytes() - before,
      .allocated_before_collection = before,
      .uncollectable = load_relaxed(GC_non_gc_bytes),
      .collections = load_relaxed(GC_gc_no),
      .helpers = static_cast<Word>(GC_parallel),
      .reclaimed_by_collection = load_relaxed(reclaimed_last),
      .reclaimed_before_collection = load_relaxed(reclaimed_before),
      .freed_since_collection = freed.load(std::memory_order_relaxed) + freed_by_thread,
      .obtained = obtained,
  };
}

Word heap_size(const Profile& profile) { return profile.size_with_unmapped - profile.unmapped; }
Word free_bytes(const Profile& profile) { return profile.free_with_unmapped - profile.unmapped; }
Word total_bytes(const Profile& profile) {
  return profile.allocated_before_collection + profile.allocated_since_collection;
}

void log_cycle(const collector::Cycle& cycle) {
  struct Wanted {
    bool known, log, dump;
  };
  static constinit Wanted wanted{};
  if (!wanted.known) {
    wanted = {true,
              os::environment_variable("GC_PRINT_STATS") != nullptr ||
                  os::environment_variable("GC_PRINT_VERBOSE_STATS") != nullptr,
              os::environment_variable("GC_DUMP_REGULARLY") != nullptr};
  }
  if (wanted.log) {
    GC_log_printf("msgc: collection %lu: %zu KiB live, %zu KiB reclaimed, paused for %lu us\n",
                  GC_gc_no, cycle.live_bytes / kKiB, cycle.reclaimed_bytes / kKiB,
                  cycle.pause_ns / os::kMicrosecond);
  }
  if (wanted.dump) GC_dump_named(nullptr);
}

}  // namespace

void count_cycle(const collector::Cycle& cycle) {
  store_relaxed(allocated_before, heap::total_allocated_bytes());
  store_relaxed(reclaimed_before, reclaimed_before + reclaimed_last);
  store_relaxed(reclaimed_last, cycle.reclaimed_bytes);
  freed.store(0, std::memory_order_relaxed);
  freed_by_thread = 0;
  if (measuring) store_relaxed(measured_ns, measured_ns + cycle.pause_ns);
  log_cycle(cycle);
}

void count_explicit_free(size_t size) {
  constexpr Word kBatch = 64 * kKiB;
  freed_by_thread += size;
  if (freed_by_thread >= kBatch) {
    freed.fetch_add(std::exchange(freed_by_thread, 0), std::memory_order_relaxed);
  }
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

size_t GC_get_heap_size() { return heap_size(take_profile()); }
size_t GC_get_free_bytes() { return free_bytes(take_profile()); }
MSGC_BOEHM size_t GC_get_unmapped_bytes() { return take_profile().unmapped; }
size_t GC_get_bytes_since_gc() { return take_profile().allocated_since_collection; }
MSGC_BOEHM size_t GC_get_total_bytes() { return total_bytes(take_profile()); }
MSGC_BOEHM size_t GC_get_obtained_from_os_bytes() { return take_profile().obtained; }
MSGC_BOEHM size_t GC_get_expl_freed_bytes_since_gc() {
  return take_profile().freed_since_collection;
}

MSGC_BOEHM void GC_get_heap_usage_safe(Word* size, Word* free, Word* unmapped, Word* recent,
                                       Word* total) {
  const Profile profile = take_profile();
  if (size != nullptr) *size = heap_size(profile);
  if (free != nullptr) *free = free_bytes(profile);
  if (unmapped != nullptr) *unmapped = profile.unmapped;
  if (recent != nullptr) *recent = profile.allocated_since_collection;
  if (total != nullptr) *total = total_bytes(profile);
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

MSGC_BOEHM size_t GC_get_memory_use() {
  return is_initialized() ? collector::statistics().heap_bytes : 0;
}

MSGC_BOEHM size_t GC_get_size_map_at(int size) {
  constexpr int kLargest = 2048;
  return size < 0 || size > kLargest ? SIZE_MAX : heap::rounded_size(size | end_padding);
}

MSGC_BOEHM void GC_start_performance_measurement() { measuring = true; }
MSGC_BOEHM unsigned long GC_get_full_gc_total_time() {
  return load_relaxed(measured_ns) / os::kMillisecond;
}
