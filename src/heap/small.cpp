#include "heap/small.h"

#include <cstring>

#include "heap/bins.h"
#include "heap/thread_heap.h"

namespace msgc::heap {
namespace {

// A thread that has not allocated gets a heap only once it has freed this many objects. One that
// first frees while it exits, as libc does for it, would never give its heap back.
constexpr uint32_t kFreesBeforeCaching = 64;

__attribute__((noinline)) void free_past_full_bin(void* slot, Kind kind, SizeClass size_class) {
  const bool caches = this_thread.own != nullptr ||
                      (!this_thread.exited && ++this_thread.uncached_frees > kFreesBeforeCaching);
  ThreadHeap* const heap = caches ? HeapLease().get() : nullptr;
  const os::NoStop no_stop;
  if (heap != nullptr && make_room(*heap, kind, size_class) &&
      heap->kinds[kind].bins[size_class].push(slot))
    return;
  this_thread.last_freed = ~address_of(slot);
  return_slots({&slot, 1});
}

}  // namespace

void* allocate_small(Kind kind, SizeClass size_class, size_t limit) {
  const HeapLease lease;
  ThreadHeap* const heap = lease.get();
  if (heap == nullptr) return nullptr;
  void* const slot = heap->kinds[kind].bins[size_class].pop();
  return slot != nullptr ? slot : refill(*heap, kind, size_class, limit);
}

bool free_small(const Object& object) {
  void* const slot = pointer_to(object.begin);
  if (kind_traits[object.kind].cleared) std::memset(slot, 0, object.size);
  if (object.kind == kMallocKind) stamp_of(slot) = kFreedStamp;
  const SizeClass size_class = tables.blocks[object.block].size_class;
  if (this_thread.freeing->kinds[object.kind].bins[size_class].push(slot)) return true;
  free_past_full_bin(slot, object.kind, size_class);
  return false;
}

bool was_just_freed(const Object& object) {
  if (this_thread.own == nullptr) return false;
  const Bin& bin = this_thread.own->kinds[object.kind].bins[tables.blocks[object.block].size_class];
  void* const slot = pointer_to(object.begin);
  if (bin.top == bin.bottom) return false;
  if (object.kind != kMallocKind) return bin.top[-1] == slot;
  return stamp_of(slot) == kFreedStamp && std::find(bin.bottom, bin.top, slot) != bin.top;
}

}  // namespace msgc::heap
