// Which thread has which heap.
#pragma once

#include "heap/thread_cache.h"

namespace msgc::heap {

// Makes try_allocate fail on every thread, so that the slow path sees each allocation. Call before
// the first one.
void disable_fast_allocation();

// The calling thread's heap for the length of a slow path, or null if there is no memory for one.
// A thread whose destructors have run, or the child of a vfork, borrows a parked heap.
class HeapLease : Pinned {
 public:
  HeapLease() : heap_(this_thread.own != nullptr ? this_thread.own : acquire()) {}
  ~HeapLease() {
    if (heap_ != this_thread.own) [[unlikely]]
      give_back();
  }
  ThreadHeap* get() const { return heap_; }

 private:
  static ThreadHeap* acquire();
  void give_back();

  ThreadHeap* heap_;
};

// Gives up the calling thread's heap, so that its next allocation takes the slow path.
void release_own_heap();

// Takes no lock: the list only grows.
void for_each_heap(FunctionRef<void(ThreadHeap&)> visit);

// These three are for the holder of the collector's lock.

// Returns the cached slots of parked heaps and of the calling thread.
void empty_unused_caches();

// The world is stopped, and no mark is set. Takes back the cached slots of the threads that have
// taken no slow path since the last call, or of all; the census then takes their blocks.
void recover_from_idle_threads(bool from_all, FunctionRef<bool(int thread)> is_stopped);

// Whether a thread other than the caller has a heap.
bool other_threads_have_caches();

// In the child of a fork, which has none of the other threads.
void park_heaps_of_parent();

}  // namespace msgc::heap
