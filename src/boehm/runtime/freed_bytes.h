// Counting what the client frees by hand.
#pragma once

#include "boehm/abi.h"

namespace msgc::boehm {

// `recycled` is true for a slot that goes back to a thread's cache or to its block. Threads add to
// the totals in batches, so one that is leaving has to flush its own.
void count_explicit_free(size_t size, bool recycled);
void flush_freed_bytes();

// Each of these only grows, and lacks the batches of other threads.
Word recycled_bytes();
Word freed_bytes();

}  // namespace msgc::boehm
