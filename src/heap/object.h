// Objects as the layers above the heap see them.
#pragma once

#include "heap/lookup.h"

namespace msgc::heap {

// Whether `address` is in the heap's own memory, allocated or not.
bool contains(Address address);

// The object that `address` points into. Takes no lock.
Object find_object(Address address);

// The size of the slot for an allocation of `size` bytes; 0 if none could be that large.
size_t rounded_size(size_t size, size_t alignment = 16);

// Marks mean something from the start of marking until the observers' after_marking has returned.
bool is_marked(const Object& object);
// Marks without tracing. Returns whether it was unmarked.
bool set_mark(const Object& object);
void clear_mark(const Object& object);

// Whether the last cycle found it unreachable and kept it. During a cycle, that is the one before.
bool was_unreachable(const Object& object);

// Sends the free of this object, which the caller keeps alive, to the observers. It lasts until
// the object is freed or reclaimed.
void watch(const Object& object);

// Whether the last cycle found unreachable an object that the program evidently has. If so, this
// calls `before_sweep` while the sweep of its block can still be kept from reclaiming, and forgets
// the finding.
bool take_unreachable_note(const Object& object, FunctionRef<void()> before_sweep);

// Returns whether it was watched.
bool unwatch(const Object& object);

// The world is stopped. Marks every cached slot, and returns the bytes that were not marked before.
size_t mark_cached_slots();

// Visits every object in order of address. The world is stopped.
void for_each_object(FunctionRef<void(const Object&)> visit);

// The bytes in allocated slots, by a walk over all blocks.
size_t allocated_bytes();

// The bytes ever handed to threads' caches or allocated as large objects.
uint64_t total_allocated_bytes();
// The same, less what has come back from the caches or been freed as a large object.
uint64_t handed_out_bytes();

// The bytes that the program has ever allocated, less the small objects that it has freed. Exact
// while no other thread allocates or frees.
uint64_t net_allocated_bytes();

// The bytes of blocks that lie in pages with no allocated slot, by a walk over all blocks.
size_t unoccupied_bytes();

}  // namespace msgc::heap
