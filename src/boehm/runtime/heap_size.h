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
// A limit only stops growth: what the heap has had, it may still use.
void set_heap_limit(size_t size);
// Promises `more` bytes beyond the `present` size. Returns false if they cannot be had.
bool expand_heap(size_t present, size_t more);
// Walks the heap, to bring heap_limit up to date. Returns false if the client has set no limit.
bool count_empty_pages();
bool has_many_empty_pages();

// These take no lock.

// The size up to which the client has expanded the heap. Pages are only touched when used.
size_t promised_heap_size();
// `bytes` of blocks, as the client is told of them.
size_t within_limit(size_t bytes);

}  // namespace msgc::boehm
