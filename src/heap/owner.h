// Who owns a block, and so whose lock guards it: a thread's heap, or one of the owners below.
#pragma once

#include "heap/size_class.h"
#include "os/no_stop.h"

namespace msgc::heap {

struct alignas(kCacheLine) Owner {
  // Only slow paths take it: those of its own thread, and of threads that return its slots.
  os::InnerLock lock;
  int thread;        // 0 if it has none; changed under the lock
  bool idle;         // its thread had taken no slow path since the last cycle, when this one began
  bool has_shelves;  // of its own, as a thread's heap has
  uint64_t allocated_bytes;  // by its thread, or as its large objects
  uint64_t returned_bytes;   // to its blocks, by any thread; changed under the lock
  size_t demand;  // for a shared owner: see take_demand. Updates may be lost, as it is only a hint.
};

// By size class: they own the blocks with room that no thread is using. Their locks come after a
// thread heap's, and no thread holds two of them.
MSGC_INTERNAL inline constinit std::array<Owner, kClassCount> shared_owners{};

// Large objects are spread over these, so that two threads seldom want the same lock.
MSGC_INTERNAL inline constinit std::array<Owner, 16> large_owners{};

}  // namespace msgc::heap
