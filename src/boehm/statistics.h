// The heap's figures in libgc's terms.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// The caller holds the collector's lock, and the world is running.
void count_cycle(const collector::Cycle& cycle);

// `recycled` is true for a slot that goes back to a thread's cache or to its block. Threads add to
// the totals in batches, so one that is leaving has to flush its own.
void count_explicit_free(size_t size, bool recycled);
void flush_freed_bytes();

// Tells the client if the heap's size has changed since it was last told.
void report_heap_size();

}  // namespace msgc::boehm

MSGC_BOEHM size_t GC_get_heap_size();
MSGC_BOEHM size_t GC_get_free_bytes();
