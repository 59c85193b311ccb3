// Who owns a block, and so whose lock guards it: a thread's heap, or one of the owners below.
#pragma once

#include "heap/size_class.h"
#include "os/threads/lock.h"

namespace msgc::heap {

struct alignas(kCacheLine) Owner {
  // Only slow paths take it: those of its own thread, and of threads that return its slots.
  os::Lock lock;
  int thread;        // 0 if it has none; changed under the lock
  bool idle;         // its thread had taken no slow path since the last cycle, when this one began
  bool has_shelves;  // of its own, as a thread's heap has
  uint64_t allocated_bytes;  // by its thread, or as its large objects
  uint64_t returned_bytes;   // to its blocks, by any thread; changed under the lock
  size_t demand;  // for a shared owner: see take_demand. Updates may be lost, as it is only a hint.
};

template <size_t kCount, os::Rank kRank>
constexpr std::array<Owner, kCount> make_owners() {
  return []<size_t... kIndex>(std::index_sequence<kIndex...>) {
    return std::array<Owner, kCount>{
        Owner{os::Lock((void(kIndex), kRank)), 0, false, false, 0, 0, 0}...};
  }
  (std::make_index_sequence<kCount>());
}

// By size class: they own the blocks with room that no thread is using.
MSGC_INTERNAL inline constinit auto shared_owners =
    make_owners<kClassCount, os::Rank::size_class>();

// Large objects are spread over these, so that two threads seldom want the same lock.
MSGC_INTERNAL inline constinit auto large_owners = make_owners<16, os::Rank::large_objects>();

}  // namespace msgc::heap
