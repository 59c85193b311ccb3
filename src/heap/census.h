// Going through all blocks, before and after marking.
//
// The census counts each block. It returns those that are wholly dead to the pool, and lists those
// with some garbage on the shared shelves, unswept.
#pragma once

#include "heap/sweep.h"

namespace msgc::heap {

// The block's objects that are marked. Markers may be running.
size_t count_marked_slots(Unit unit);

// The live bytes that a census would find if marking ended now. The world is stopped.
Census count_marked();

// These two may run beside the program.
Census take_census();
void finish_sweep();

// Reclaims the unreachable slots of a swept block that `choose` returns for each word of its
// bitmaps, and returns their size. It needs the owner's lock, and may destroy the block.
size_t reclaim_noted_slots(Block& block, FunctionRef<uint64_t(size_t word)> choose);

// Forgets the marks of a cycle that was given up. No marker is running.
void clear_marks();

}  // namespace msgc::heap
