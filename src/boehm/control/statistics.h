// The heap's figures in libgc's terms.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// The caller holds the collector's lock, and the world is running.
void count_cycle(const collector::CycleInfo& cycle);

// Tells the client if the heap's size has changed since it was last told.
void report_heap_size();

}  // namespace msgc::boehm

MSGC_BOEHM size_t GC_get_heap_size();
MSGC_BOEHM size_t GC_get_free_bytes();
