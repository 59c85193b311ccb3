// What malloc, operator new and their relatives are made of.
#pragma once

#include "collector/allocation.h"
#include "collector/evidence/evidence.h"
#include "heap/thread_cache.h"

namespace msgc::api {

// A pointer just past a block's end is valid C. With a byte to spare, it points into the block's
// own slot and never into the next.
inline constexpr size_t kSpareBytes = 1;

// The bytes of a slot that the program may use; 0 for no slot.
constexpr size_t usable_size(size_t slot_size) {
  return slot_size - std::min(slot_size, kSpareBytes);
}

// These set errno if they fail.
void* allocate_or_fail(size_t size);
void* allocate_or_fail(const collector::Request& request);

void free_slowly(void* pointer);

// A slot from the thread's cache, or null. `size` is below heap::kMaxTabledSize.
MSGC_INLINE void* take_cached(size_t size) {
  const heap::SizeClass size_class = heap::tabled_class(size + kSpareBytes);
  if (void* const slot = heap::try_allocate_in(size_class)) [[likely]]
    return slot;
  return collector::try_allocate_unsampled(size, size_class);
}

// The fast path until sites are recorded. Null if it is not enough.
MSGC_INLINE void* try_allocate(size_t size) {
  if (size >= collector::evidence.unrecorded_below()) [[unlikely]]
    return nullptr;
  return take_cached(size);
}

// For the two cases that try_allocate_recorded leaves to a function of its own.
void* tag_slowly(void* slot, collector::SiteId site);
void* try_allocate_indirect(size_t size, Address return_address, Address stack_pointer,
                            Address frame_pointer);

// The fast path from then on. It is for a function that an exported one jumps to, so that its
// caller is the site.
MSGC_INLINE void* try_allocate_recorded(size_t size) {
  if (size >= collector::evidence.recorded_below()) return nullptr;
  const os::Frame frame = os::calling_frame();
  collector::SiteId site = 0;
  if (!collector::evidence.attribution().try_direct(frame.return_address, site)) [[unlikely]]
    return try_allocate_indirect(size, frame.return_address, frame.stack_pointer,
                                 frame.frame_pointer);
  void* const slot = take_cached(size);
  if (slot == nullptr || heap::try_set_tag(slot, heap::tabled_class(size + kSpareBytes), site))
      [[likely]]
    return slot;
  return tag_slowly(slot, site);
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
