// What the client has asked for, turned into the collector's settings.
#pragma once

#include "boehm/abi.h"

namespace msgc::boehm {

// 1 while pointers just past an object's end count, or else 0. Slots are multiples of 16 bytes, so
// `size | end_padding` has room for one more byte, and cannot overflow.
MSGC_INTERNAL extern constinit size_t end_padding;

// Reads the environment. The caller holds the collector's lock.
void start_tuning();

// Passes on a change in what the client has asked for. The caller holds the lock.
void apply_tuning();

// Takes notice of writes to the exported variables. Call it before anything that may collect.
void follow_variables();

// How much may be allocated between collections, as a share of the bytes that each has to scan.
size_t growth_percent();

// Sets GC_parallel. The markers themselves exist only during a collection.
void announce_markers();

}  // namespace msgc::boehm

MSGC_BOEHM int GC_is_incremental_mode();
