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
  HeapLease() : heap_(this_thread.freeing == this_thread.own ? this_thread.own : acquire()) {}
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

struct CacheSurvey {
  size_t idle_bytes = 0;  // in caches that have been the same at three surveys running
  size_t busy_bytes = 0;
};
// For one thread at a time, about twice a second.
CacheSurvey survey_caches();

// Gives the thread pointer of a thread that is stopped, and 0 for any other.
using FindStopped = FunctionRef<Address(int thread)>;

// These four are for the holder of the collector's lock.

// Returns the cached slots of parked heaps and of the calling thread.
void empty_unused_caches();

// The world is stopped, and no mark is set. Takes back the cached slots of the threads that have
// taken no slow path since the last call, or of all; the census then takes their blocks.
void recover_from_idle_threads(bool from_all, FindStopped find_stopped);

// The world is stopped, between cycles. Takes back the slots, blocks and budget of the caches that
// the last survey found idle, or of all.
void empty_stopped_caches(bool of_all, FindStopped find_stopped);
// Whether other threads may have cached enough to pay for stopping them all.
bool caches_are_worth_a_stop();

// In the child of a fork, which has none of the other threads.
void park_heaps_of_parent();

}  // namespace msgc::heap
