// Large objects: each is a block of its own.
#pragma once

#include "heap/lookup.h"

namespace msgc::heap {

// Null if that would take the heap past `limit` bytes, or the system refuses.
void* allocate_large(size_t size, size_t alignment, Kind kind, bool zeroed, size_t limit);

// `object` has no notes.
void free_large(const Object& object);

// For those that were freed while blocks were pinned, which they no longer are.
void destroy_empty_large_blocks();

// Resizes in place, if the units that follow are free. Room to grow is kept for as long as the
// object does not shrink.
bool resize_large(const Object& object, size_t size, size_t limit);

bool is_large(const Object& object);

// Zeroes whole pages, by writing them or by giving them back to the system.
void zero_pages(Range pages);

// The program has protected some of the heap. glibc unmaps a large block when it is freed, so
// programs get away with leaving a guard page in one; from now on, free removes it.
void note_changed_protection();
bool protection_was_changed();

}  // namespace msgc::heap
