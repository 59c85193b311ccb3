// Putting off a stop of the world while a thread is in the middle of something.
#pragma once

#include "base/base.h"

#include <atomic>

namespace msgc::os {

struct StopDeferral {
  unsigned depth;   // of nested NoStop scopes
  int owed_signal;  // set by the stop signal's handler if it came while depth was not 0
  bool exempt;      // it holds the collector's lock, or is a worker, so nobody else will stop it
};
MSGC_INTERNAL extern constinit thread_local StopDeferral stop_deferral;

void deliver_owed_stop();

// No thread is ever stopped inside this scope. Every lock that the collector takes while the world
// is stopped is held only inside one, so the collector always gets it. Keep the scope short, and
// never wait in it for a collection. On a worker, which is not stopped, it does nothing.
class NoStop : Pinned {
 public:
  NoStop() {
    ++stop_deferral.depth;
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  ~NoStop() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    const unsigned depth = --stop_deferral.depth;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (depth == 0 && stop_deferral.owed_signal != 0) [[unlikely]]
      deliver_owed_stop();
  }
};

}  // namespace msgc::os
