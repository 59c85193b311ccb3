#include "heap/large.h"

#include <sys/mman.h>

#include <cstring>

#include "heap/block.h"
#include "heap/sweep.h"
#include "heap/thread_heap.h"
#include "os/no_stop.h"
#include "os/pages.h"
#include "os/syscall.h"

namespace msgc::heap {
namespace {

constinit std::atomic<bool> protection_changed{false};

// Runs outside NoStop, because it can take long. `wanted` is the part of `span` to be used.
void clean(Span span, Range wanted, Kind kind, bool zeroed) {
  zeroed |= kind_traits[kind].cleared;
  if (!zeroed && kind_traits[kind].contents == Contents::pointer_free) return;
  for_each_soiled_run(span, zeroed ? Leftovers::freed_data : Leftovers::garbage, [&](Range run) {
    if (run.overlaps(wanted)) zero_pages(run.intersect(wanted));
  });
}

size_t whole_pages(size_t size) { return align_up(std::max<size_t>(size, 1), os::page_size()); }

void count_allocation(size_t bytes) {
  store_relaxed(shared_heap.allocated_bytes, shared_heap.allocated_bytes + bytes);
}

}  // namespace

// Writing a page that is in memory costs far less than faulting it in again, and releasing one that
// is not costs nothing.
void zero_pages(Range pages) {
  constexpr size_t kLookFrom = 512 * kKiB;
  constexpr size_t kReleaseFrom = 256 * kMiB;
  const auto write = [](Range run) { std::memset(pointer_to(run.begin), 0, run.size()); };
  const auto release = [&](Range run) {
    if (!run.empty() && !os::release_pages(run)) write(run);
  };
  if (pages.size() < kLookFrom) return write(pages);
  if (pages.size() < kReleaseFrom) {
    os::for_each_resident_run(pages, [&](Range run) {
      release({std::exchange(pages.begin, run.end), run.begin});
      write(run);
    });
  }
  release(pages);
}

void* allocate_large(size_t size, size_t alignment, Kind kind, bool zeroed, size_t limit) {
  size = whole_pages(size);
  Span span;
  void* object = nullptr;
  {
    const os::NoStop no_stop;
    span = take_units(units_for(size), units_for(alignment), limit);
    if (!span) return nullptr;
    const os::Guard guard(shared_heap.lock);
    store_relaxed(tables.blocks[span.first].large_size, size);
    Block& block = create_block(span, shared_heap, kind, kLargeClass);
    block.free_slots = 0;
    if (marks_new_slots(block))
      __atomic_store_n(&marks_of(span.first)->marked, 1, __ATOMIC_SEQ_CST);
    store_relaxed(marks_of(span.first)->allocated, 1);
    count_allocation(size);
    // The address must exist, as a root, before the thread can be stopped again.
    object = pointer_to(span.bytes().begin);
    __asm__ volatile("" : "+r"(object) : : "memory");
  }
  clean(span, Range::of(object, size), kind, zeroed);
  return object;
}

void free_large(const Object& object) {
  if (protection_was_changed())
    os::syscall(SYS_mprotect, object.begin, object.size, PROT_READ | PROT_WRITE);
  const os::NoStop no_stop;
  this_thread.last_freed = ~object.begin;
  const os::Guard guard(shared_heap.lock);
  Block& block = tables.blocks[object.block];
  if (block.owner != &shared_heap) return;  // another thread freed it at the same time
  ensure_swept(block);
  store_relaxed(marks_of(object.block)->allocated, 0);
  block.free_slots = 1;
  if (!PinnedBlocks::active()) destroy_block(block, Leftovers::freed_data);
}

bool resize_large(const Object& object, size_t size, size_t limit) {
  size = whole_pages(size);
  Block& block = tables.blocks[object.block];
  const Span old{object.block, block.units};
  const size_t units = units_for(size);
  const Span added{old.end(), units - std::min(units, old.count)};
  {
    const os::NoStop no_stop;
    if (size < object.size && (PinnedBlocks::active() || protection_was_changed()))
      return 2 * size > object.size;
    if (added && !take_units_at(added, limit)) return false;
    const os::Guard guard(shared_heap.lock);
    const Unit entry = tables.units[object.block];
    for (size_t unit = added.first; unit < added.end(); ++unit) store_unit(unit, entry);
    block.units = units;
    store_relaxed(block.large_size, size);
    count_allocation(size - std::min(size, object.size));
    if (units < old.count) {
      const Span spare{old.first + units, old.count - units};
      for (size_t unit = spare.first; unit < spare.end(); ++unit) store_unit(unit, {});
      give_units(spare, Leftovers::freed_data);
    }
  }
  const Range grown{object.bytes().end, object.begin + size};
  if (kind_traits[object.kind].cleared && grown.overlaps(old.bytes()))
    zero_pages(grown.intersect(old.bytes()));
  if (added) clean(added, grown, object.kind, false);
  return true;
}

bool is_large(const Object& object) {
  return tables.blocks[object.block].size_class == kLargeClass;
}

void note_changed_protection() { protection_changed = true; }
bool protection_was_changed() { return protection_changed.load(std::memory_order_relaxed); }

}  // namespace msgc::heap
