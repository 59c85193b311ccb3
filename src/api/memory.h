// What malloc, operator new and their relatives are made of.
#pragma once

#include "collector/allocation/allocation.h"
#include "collector/instance.h"
#include "heap/thread_cache.h"
#include "sites/evidence.h"

namespace msgc::api {

// A pointer just past a block's end is valid C. With a byte to spare, it points into the block's
// own slot and never into the next.
inline constexpr size_t kSpareBytes = 1;

// The bytes of a slot that the program may use; 0 for no slot.
constexpr size_t usable_size(size_t slot_size) { return excess(slot_size, kSpareBytes); }

// These set errno if they fail.
void* allocate_or_fail(size_t size);
void* allocate_or_fail(const collector::Request& request);

void free_slowly(void* pointer);

// A slot from the thread's cache, or null.
MSGC_INLINE void* take_cached(size_t size, heap::SizeClass size_class) {
  if (void* const slot = heap::try_allocate_in(size_class)) [[likely]]
    return heap::without_stamp(slot);
  void* const slot = collector::try_allocate_unsampled(size, size_class);
  return slot != nullptr ? heap::without_stamp(slot) : nullptr;
}

// For a slot whose block has no tags yet.
__attribute__((returns_nonnull)) void* tag_slowly(void* slot, sites::SiteId site);

MSGC_INLINE void* take_cached_for(sites::SiteId site, size_t size) {
  const heap::SizeClass size_class = heap::tabled_class(size + kSpareBytes);
  heap::Bin& bin = heap::this_thread.allocating->kinds[heap::kMallocKind].bins[size_class];
  void* slot = bin.pop();
  uint32_t divider = bin.divider;
  if (slot == nullptr) [[unlikely]] {
    slot = collector::try_allocate_unsampled(size, size_class);
    if (slot == nullptr) return nullptr;
    divider = heap::this_thread.own->kinds[heap::kMallocKind].bins[size_class].divider;
  }
  if (heap::try_set_tag(heap::without_stamp(slot), divider, site)) [[likely]]
    return slot;
  return tag_slowly(slot, site);
}

// The fast paths, for an exported function: one until sites are recorded, and one for when its
// caller is known to be a site. Null if they are not enough.
MSGC_INLINE void* try_allocate(size_t size) {
  if (size < the_collector.evidence().unrecorded_below()) [[likely]]
    return take_cached(size, heap::tabled_class(size + kSpareBytes));
  if (size >= the_collector.evidence().recorded_below()) return nullptr;
  const uint64_t site =
      the_collector.evidence().attribution().find_direct(address_of(__builtin_return_address(0)));
  return site < sites::kMaxSites ? take_cached_for(site, size) : nullptr;
}

// The next try, for a function that an exported one jumps to: the site may be a few frames up.
MSGC_INLINE void* try_allocate_for_callers(size_t size) {
  if (size >= the_collector.evidence().recorded_below()) return nullptr;
  const sites::SiteId site = the_collector.evidence().find_site(arch::calling_frame());
  return site != sites::kKeptSite ? take_cached_for(site, size) : nullptr;
}

MSGC_INLINE void* allocate(size_t size) {
  if (void* const slot = try_allocate(size)) [[likely]]
    return slot;
  return allocate_or_fail(size);
}

// Takes any pointer, null and foreign ones too.
MSGC_INLINE void deallocate(void* pointer) {
  if (!heap::try_free(pointer)) [[unlikely]]
    free_slowly(pointer);
}

}  // namespace msgc::api
