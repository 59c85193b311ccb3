// Allocation under libgc's rules.
#pragma once

#include "boehm/control/out_of_memory.h"
#include "boehm/marking/kinds.h"
#include "boehm/runtime/tuning.h"
#include "heap/lookup.h"
#include "heap/thread_cache.h"

namespace msgc::boehm {

// Takes a slot of at least `size` bytes, collecting if that is due. Null if memory has run out.
void* allocate_slot(size_t size, heap::Kind kind, size_t alignment = 16);

// The same, but from the thread's cache if it can.
MSGC_INLINE void* take_slot(size_t size, heap::Kind kind) {
  void* const slot = heap::try_allocate(size, kind);
  return slot != nullptr ? slot : allocate_slot(size, kind);
}

void* allocate_slowly(size_t size, heap::Kind kind);

// The slot of an object that is known to be allocated.
MSGC_INLINE heap::Object slot_of(const void* object) {
  return heap::slot_at(address_of(object), heap::unit_at(address_of(object)));
}

// For a collectable kind. Leaves room for an end pointer, and calls the out-of-memory handler.
MSGC_INLINE void* allocate(size_t size, heap::Kind kind) {
  if (void* const object = heap::try_allocate(size | end_padding, kind)) [[likely]]
    return object;
  return allocate_slowly(size, kind);
}

// The same for any kind.
void* allocate_any(size_t size, heap::Kind kind);

// The sum, or a size that cannot be allocated.
constexpr size_t saturating_add(size_t size, size_t more) {
  return size > SIZE_MAX - more ? SIZE_MAX : size + more;
}

// Copies at most `limit` characters, and a terminator, into memory from `allocate_text`.
char* duplicate(const char* text, size_t limit, FunctionRef<void*(size_t)> allocate_text);

}  // namespace msgc::boehm

MSGC_BOEHM void GC_free(void* pointer);
MSGC_BOEHM void* GC_realloc(void* pointer, size_t size);
