// Keeping stale words from holding leaks alive.
//
// malloc does not clear a slot, and a program may overwrite only part of it. If what is left is a
// pointer to the block that was leaked before, one live block keeps every leak alive. Clearing all
// slots would cost every program. But one cleared slot cuts such a chain, so while a thread takes
// new memory, a few of its allocations are cleared now and then. One that only reuses what it frees
// is not growing, and is left alone.
#pragma once

#include "collector/allocation.h"

namespace msgc::collector {

// The slow path calls this after each allocation. It may close the fast path for a while.
void schedule_clearing();

Request clear_if_due(Request request);

// The collector's own frames have gaps, in which a register that an earlier call saved would be a
// root for good. So a slow path makes one of these in its outermost frame. If it comes to collect,
// the stack that this took is wiped afterwards.
class WipedFrames : Pinned {
 public:
  MSGC_INLINE WipedFrames() { deepest = 0; }
  MSGC_INLINE ~WipedFrames() {
    if (deepest != 0) [[unlikely]]
      wipe();
  }
  static void note_depth(Address stack_pointer) { deepest = ~stack_pointer; }

 private:
  static void wipe();
  // Inverted, so as not to keep a stack from malloc alive.
  MSGC_INTERNAL static inline constinit thread_local Address deepest = 0;
};

}  // namespace msgc::collector
