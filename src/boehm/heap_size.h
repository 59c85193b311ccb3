// The heap's size as clients see it, raise it and limit it.
//
// libgc's heap is made of 4 KiB blocks, and ours of 64 KiB ones, of which even a tiny program uses
// dozens. So the pages of a block that hold no object do not count against the client's limit.
#pragma once

#include "boehm/abi.h"

namespace msgc::boehm {

// The caller of these holds the collector's lock.

// What the environment asks for; 0 for nothing.
void start_heap_size(size_t initial, size_t limit);
// The most that the heap may have in blocks, or 0.
size_t heap_limit();
// Call after each collection, which may have freed blocks whose empty pages were counted.
void review_heap_limit();

// These take no lock.

// The size up to which the client has expanded the heap. Pages are only touched when used.
size_t promised_heap_size();
// `bytes` of blocks, as the client is told of them.
size_t within_limit(size_t bytes);

// Call after an allocation has failed. Counts the empty pages again, and returns whether that has
// made room.
bool recount_empty_pages();

}  // namespace msgc::boehm
