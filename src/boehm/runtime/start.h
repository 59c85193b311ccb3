// Starting the library. GC_INIT is optional, so whatever needs the collector starts it.
#pragma once

#include "boehm/runtime/threads.h"

namespace msgc::boehm {

void initialize();
bool is_initialized();

// Call before allocating or collecting: the collector must know the calling thread.
MSGC_INLINE void enter() {
  if (current_thread == nullptr) [[unlikely]] {
    initialize();
    adopt_current_thread();
  }
}

}  // namespace msgc::boehm
