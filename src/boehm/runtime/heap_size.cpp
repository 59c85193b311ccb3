#include "boehm/runtime/heap_size.h"
#include "os/memory/zone.h"
#include "os/options/options.h"

#include <sys/mman.h>

#include <algorithm>

#include "heap/object.h"
#include "heap/pool.h"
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

void set_heap_limit(size_t size) {
  const size_t had = within_limit(std::max(promised, heap::pool_usage().peak));
  store_relaxed(limit, size == 0 ? 0 : std::max(std::min(size, os::kMaxHeapSize), had));
}

bool expand_heap(size_t present, size_t more) {
  if (more > os::kMaxHeapSize || (more != 0 && !system_would_give(more))) return false;
  const size_t expanded = present + align_down(more, kTheirBlock);
  if (within_limit(expanded) != expanded) return false;
  store_relaxed(promised, within_limit(std::max(expanded, present + kLeastStep)));
  return true;
}

bool has_many_empty_pages() { return empty_pages > limit / 8; }

bool count_empty_pages() {
  if (limit == 0) return false;
  // Such pages may be filled later without a question, so their share is bounded.
  empty_pages = std::min(heap::unoccupied_bytes(), 16 * kMiB + limit / 4);
  return true;
}

}  // namespace msgc::boehm
