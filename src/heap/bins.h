// Moving batches of slots between blocks and a thread's bins, and sizing the bins.
//
// A bin grows to suit its thread, out of a budget that all threads share. The share of a thread
// that has ended or gone idle returns to the budget.
#pragma once

#include "heap/thread_cache.h"

namespace msgc::heap {

// For an empty bin. False if a new block would take the heap past `limit` bytes, or the system
// refuses.
bool refill(ThreadHeap& heap, Kind kind, SizeClass size_class, size_t limit);

// The caller of the rest cannot be stopped.

void return_slots(std::span<void* const> slots);

// These three are for a heap whose thread is the caller, or gone.

// Makes room for a slot in a bin. False if there is no memory for the bin itself.
bool make_room(ThreadHeap& heap, Kind kind, SizeClass size_class);
void empty_bins(ThreadHeap& heap);
void close_enlarged_bins(ThreadHeap& heap);

// For a heap whose thread is stopped. It closes those bins in its next slow path.
void refund_enlarged_bins(ThreadHeap& heap);

// For a bin whose thread is stopped, perhaps halfway through a push or a pop. Those touch only the
// top slot and the top pointer, so this leaves both alone and raises the bottom.
void steal_from_bin(Bin& bin);

// A slot that a thread's bin returned to its block while it was free there already, or 0. Such a
// slot is ignored. Each is reported once.
Address take_doubly_freed();

}  // namespace msgc::heap
