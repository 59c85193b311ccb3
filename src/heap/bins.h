// Moving batches of slots between blocks and a thread's bins, and sizing the bins.
//
// A bin's capacity, in bytes, is charged to budgets that all threads share. Its first 4 KiB are
// always granted. It gets the usual 32 KiB while a budget that follows the heap's size lasts, and
// earns more from another by running dry and overflowing in turn. A bin that is refused may have no
// capacity at all. The share of a thread that has ended or gone idle is taken back.
#pragma once

#include "heap/thread_cache.h"

namespace msgc::heap {

// Fills an empty bin, and pops it. Null if a new block would take the heap past `limit` bytes, or
// the system refuses.
void* refill(ThreadHeap& heap, Kind kind, SizeClass size_class, size_t limit);

// In bytes, and without a lock: what is charged for the bins of all heaps, and of one; and what one
// has in them.
size_t bin_capacity();
size_t bin_capacity(const ThreadHeap& heap);
size_t cached_bytes(ThreadHeap& heap);

// The caller of the rest cannot be stopped.

void return_slots(std::span<void* const> slots);

// These three are for a heap whose thread is the caller, or gone.

// Makes room for a slot in a bin. False if there is no memory for the bin itself.
bool make_room(ThreadHeap& heap, Kind kind, SizeClass size_class);
void empty_bins(ThreadHeap& heap);
void close_bins(ThreadHeap& heap);

// For a heap whose thread is stopped. It closes its bins in its next slow path.
void refund_bins(ThreadHeap& heap);

// For a bin whose thread is stopped, perhaps halfway through a push or a pop. Those touch only the
// top slot and the top pointer, so this leaves both alone and raises the bottom.
void steal_from_bin(Bin& bin);

// A slot that a thread's bin returned to its block while it was free there already, or 0. Such a
// slot is ignored. Each is reported once.
Address take_doubly_freed();

}  // namespace msgc::heap
