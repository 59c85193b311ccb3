// The slow paths for small objects: moving batches of slots between blocks and a thread's bins.
#pragma once

#include "heap/object.h"
#include "heap/thread_cache.h"

namespace msgc::heap {

// Null if a new block would take the heap past `limit` bytes, or the system refuses.
void* allocate_small(Kind kind, SizeClass size_class, size_t limit);

// `object` has no notes. Returns false if slots had to be returned to their blocks.
bool free_small(const Object& object);

// Whether `object` is in the calling thread's bin. For kinds without a stamp, only the latest
// counts.
bool was_just_freed(const Object& object);

// A slot that a thread's bin returned to its block while it was free there already, or 0. Such a
// slot is ignored. Each is reported once.
Address take_doubly_freed();

// For a bin whose thread is the caller, or gone.
void empty_bin(ThreadHeap& heap, Bin& bin);

// For a bin whose thread is stopped, perhaps halfway through a push or a pop. Those touch only the
// top slot and the top pointer, so this leaves both alone and raises the bottom.
void steal_from_bin(Bin& bin);

}  // namespace msgc::heap
