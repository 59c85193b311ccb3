// The slow paths for small objects: what malloc and free do when a bin will not serve.
#pragma once

#include "heap/lookup.h"
#include "heap/thread_cache.h"

namespace msgc::heap {

// Null if a new block would take the heap past `limit` bytes, or the system refuses.
void* allocate_small(Kind kind, SizeClass size_class, size_t limit);

// `object` has no notes. Returns false if slots had to be returned to their blocks.
bool free_small(const Object& object);

// Whether `object` is in the calling thread's bin. For kinds without a stamp, only the latest
// counts.
bool was_just_freed(const Object& object);

}  // namespace msgc::heap
