// Sweeping: turning marks into free slots, one bitmap word at a time.
//
// The end of marking starts a new epoch, which makes every block unswept at once. A census then
// counts each block. It returns those that are wholly dead to the pool, and lists those with some
// garbage on the shared shelves, unswept. Such a block is swept when its size class runs out of
// slots, or when one of its slots is freed; any that are left are swept before marking starts
// again. Nothing is taken from or returned to a block before it is swept, so a sweep never meets an
// object that is newer than the marks.
#pragma once

#include "heap/tables.h"

namespace msgc::heap {

struct SweepRules {
  bool reclaims = false;
  bool with_grace = false;   // only what was unreachable in the last epoch too
  bool overwrites = false;   // what is reclaimed
  bool by_verdicts = false;  // with grace, and only what the notes single out
};

struct Census {
  size_t scanned_bytes = 0;  // live, and may hold pointers
  size_t pointer_free_bytes = 0;
  size_t reclaimed_bytes = 0;
  size_t unreachable_bytes = 0;  // but kept
};

// The world is stopped, and marking is complete. After this it may resume before the sweep starts.
void mark_new_slots_until_sweep();

// Marking is complete. The world is stopped, unless new slots are being marked.
void start_sweep(SweepRules rules);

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

// For good, including sweeps that are still to be done. Returns whether it was the first to ask.
bool stop_reclaiming();
bool reclaiming_was_stopped();

MSGC_INLINE uint64_t doomed_by_verdict(const NoteWord& notes) {
  return load_relaxed(notes.forsaken) & ~load_relaxed(notes.examined);
}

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

// These need the lock of the block's owner.
MSGC_INLINE bool marks_new_slots(const Block& block) {
  return marking_epoch.load(std::memory_order_relaxed) ==
         block.swept_epoch.load(std::memory_order_relaxed);
}
void sweep(Block& block);
MSGC_INLINE void ensure_swept(Block& block) {
  if (!is_swept(block)) [[unlikely]]
    sweep(block);
}

}  // namespace msgc::heap
