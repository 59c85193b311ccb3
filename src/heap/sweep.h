// Sweeping: turning marks into free slots, one bitmap word at a time.
//
// A block is swept when its size class runs out of slots, or when one of its slots is freed; any
// that are left are swept before marking starts again. Nothing is taken from or returned to a block
// before it is swept, so a sweep never meets an object that is newer than the marks.
#pragma once

#include "heap/epoch.h"

namespace msgc::heap {

struct SweepRules {
  bool reclaims = false;
  bool two_looks = false;    // only what was unreachable in the last epoch too
  bool overwrites = false;   // what is reclaimed
  bool by_verdicts = false;  // after two looks, and only what the notes single out
};

struct Census {
  size_t scanned_bytes = 0;  // live, and may hold pointers
  size_t pointer_free_bytes = 0;
  size_t reclaimed_bytes = 0;
  size_t unreachable_bytes = 0;  // but kept
};

struct SlotCounts {
  size_t live = 0;
  size_t reclaimed = 0;
  size_t kept = 0;
};

// Marking is complete. The world is stopped, unless new slots are being marked.
void start_sweep(SweepRules rules);

bool sweep_overwrites();
// Of the blocks that were swept before the census reached them.
Census count_of_early_sweeps();

// For good, including sweeps that are still to be done. Returns whether it was the first to ask.
bool stop_reclaiming();
bool reclaiming_was_stopped();

MSGC_INLINE uint64_t doomed_by_verdict(const NoteWord& notes) {
  return load_relaxed(notes.forsaken) & ~load_relaxed(notes.examined);
}

// These need the lock of the block's owner.

// What sweep would find. This also adds the block to `census`.
SlotCounts count_unswept(Block& block, Census& census);
// For slots that have been reclaimed in the block's bitmap.
void count_as_free(Block& block, size_t reclaimed_slots);
void sweep(Block& block);
MSGC_INLINE void ensure_swept(Block& block) {
  if (!is_swept(block)) [[unlikely]]
    sweep(block);
}

inline bool is_empty(const Block& block) {
  return block.free_slots == kLayouts[block.size_class].slots && is_swept(block);
}

}  // namespace msgc::heap
