#include "boehm/heap_size.h"

#include <sys/mman.h>

#include <algorithm>

#include "boehm/start.h"
#include "boehm/statistics.h"
#include "boehm/tuning.h"
#include "collector/collector.h"
#include "heap/census.h"
#include "heap/pool.h"
#include "heap/sweep.h"
#include "os/syscall.h"

namespace msgc::boehm {
namespace {

constexpr size_t kLeastStep = 256 * kKiB;  // by which libgc's heap grows, also at its start
constexpr size_t kTheirBlock = 4 * kKiB;

// Written under the collector's lock.
constinit size_t promised = 0;
constinit size_t limit = 0;
constinit size_t empty_pages = 0;  // in bytes, as last counted

size_t lower_cap(size_t first, size_t second) {
  return first == 0 || second == 0 ? std::max(first, second) : std::min(first, second);
}

// The user's own cap, from MSGC_OPTIONS, is exact.
size_t or_users_cap(size_t bytes) { return lower_cap(bytes, os::options().max_heap); }

bool system_would_give(size_t size) {
  const long address = os::syscall(SYS_mmap, nullptr, size, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (!os::failed(address)) os::syscall(SYS_munmap, address, size);
  return !os::failed(address);
}

}  // namespace

void start_heap_size(size_t initial, size_t initial_limit) {
  if (initial_limit != 0) limit = std::min(initial_limit, os::kMaxHeapSize);
  promised = within_limit(std::clamp(initial, kLeastStep, os::kMaxHeapSize));
}

size_t heap_limit() { return or_users_cap(limit != 0 ? limit + empty_pages : 0); }

size_t promised_heap_size() { return load_relaxed(promised); }

size_t within_limit(size_t bytes) {
  const size_t cap = or_users_cap(load_relaxed(limit));
  return cap != 0 ? std::min(bytes, cap) : bytes;
}

void review_heap_limit() {
  if (empty_pages <= limit / 8) return;  // not worth a walk over the heap
  heap::finish_sweep();
  recount_empty_pages();
}

bool recount_empty_pages() {
  const collector::Exclusive exclusive;
  if (limit == 0) return false;
  // Such pages may be filled later without a question, so their share is bounded.
  const size_t counted = std::min(heap::unoccupied_bytes(), 16 * kMiB + limit / 4);
  const size_t before = heap_limit();
  empty_pages = counted;
  apply_tuning();
  return heap_limit() > before;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

// A limit only stops growth: what the heap has had, it may still use.
MSGC_BOEHM void GC_set_max_heap_size(Word size) {
  const collector::Exclusive exclusive;
  const size_t had = within_limit(std::max(promised, heap::pool_usage().peak));
  store_relaxed(limit, size == 0 ? 0 : std::max(std::min(size, os::kMaxHeapSize), had));
  apply_tuning();
}

MSGC_BOEHM int GC_expand_hp(size_t size) {
  initialize();
  const collector::Exclusive exclusive;
  if (size > os::kMaxHeapSize || (size != 0 && !system_would_give(size))) return 0;
  const size_t present = GC_get_heap_size();
  const size_t expanded = present + align_down(size, kTheirBlock);
  if (within_limit(expanded) != expanded) return 0;
  store_relaxed(promised, within_limit(std::max(expanded, present + kLeastStep)));
  apply_tuning();
  report_heap_size();
  return 1;
}
