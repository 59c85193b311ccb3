// Where a block with room waits to be used: on its owner's list for its size class and fullness.
// Allocation takes the fullest first, so that sparse blocks drain. Unless it says otherwise,
// everything here needs the lock of the block's owner.
#pragma once

#include "heap/block.h"
#include "heap/thread_cache.h"

namespace msgc::heap {

// A swept block of this class with a free slot, now the owner's current one. It comes from the
// owner's own shelf, else from the shared one, else from the pool; only blocks of this class are
// swept on the way. Null if the pool refuses, as it does past `limit`.
Block* find_block(Owner& owner, Kind kind, SizeClass size_class, size_t limit);

void unshelve(Block& block);

// Puts the block where it belongs now that slots were returned to it. That may be the pool.
void reshelve(Block& block);

// Moves the block to its shared owner, whose lock this takes, and lists it as having `free_slots`.
void share_block(Block& block, size_t free_slots);

// Shares the blocks on a heap's shelves. Takes the locks itself.
enum class Sharing : uint8_t { listed, all };
void share_blocks(ThreadHeap& heap, Sharing sharing);

// For a block of any size that has become empty while blocks are pinned.
void note_spared(const Block& block);
// Returns those to the pool, once blocks are no longer pinned. Takes the locks itself.
void remove_spared_blocks();
// For the census, which removes them anyway.
void forget_spared_blocks();

// How many blocks of this class were taken for allocation since the last call. Takes no lock.
size_t take_demand(SizeClass size_class);

}  // namespace msgc::heap
