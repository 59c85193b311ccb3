// What malloc, operator new and their relatives are made of.
#pragma once

#include "collector/allocation.h"
#include "heap/thread_cache.h"

namespace msgc::api {

// These set errno if they fail.
void* allocate_or_fail(size_t size);
void* allocate_or_fail(const collector::Request& request);

void free_slowly(void* pointer);

MSGC_INLINE void* try_allocate(size_t size) {
  if (void* const slot = heap::try_allocate(size)) [[likely]]
    return slot;
  return collector::try_allocate_unsampled(size);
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
