// Which blocks are swept. The end of marking starts a new epoch, which makes every block unswept at
// once.
#pragma once

#include "heap/tables.h"

namespace msgc::heap {

// The world is stopped, and marking is complete. After this it may resume before the sweep starts.
void mark_new_slots_until_sweep();

void start_epoch();

MSGC_INTERNAL extern constinit std::atomic<uint32_t> current_epoch;
// Slots are marked as they are taken from a block that was last swept in this epoch. The block's
// epoch decides, and not the current one, because a sweep may start in the middle of a refill.
MSGC_INTERNAL extern constinit std::atomic<uint32_t> marking_epoch;

MSGC_INLINE uint32_t sweep_epoch() { return current_epoch.load(std::memory_order_relaxed); }
MSGC_INLINE bool is_swept(const Block& block) {
  return block.swept_epoch.load(std::memory_order_acquire) == sweep_epoch();
}

MSGC_INLINE bool marks_new_slots() {
  return marking_epoch.load(std::memory_order_relaxed) == sweep_epoch();
}

// This needs the lock of the block's owner.
MSGC_INLINE bool marks_new_slots(const Block& block) {
  return marking_epoch.load(std::memory_order_relaxed) ==
         block.swept_epoch.load(std::memory_order_relaxed);
}

}  // namespace msgc::heap
