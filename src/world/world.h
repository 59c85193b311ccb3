// Stopping the program's threads.
//
// Each thread is sent a signal, whose handler records where the thread's registers are and waits.
// A thread that does not answer in time makes the stop fail; nothing may be reclaimed then.
#pragma once

#include <ucontext.h>

#include <atomic>
#include <optional>
#include <span>

#include "os/files/table.h"
#include "world/skip.h"
#include "world/stopped_thread.h"

namespace msgc::world {

struct StopRequest {
  int signal = kUnblockableSignal;
  bool all_threads = true;       // every thread in /proc; or else just `threads`
  std::span<const int> threads;  // kernel thread ids, which may include the caller's
  // Nanoseconds to wait for a thread that does not answer, if that is more than the usual.
  uint64_t patience = 0;
  // Whether the handler may run on a thread's alternate signal stack.
  bool may_use_alternate_stacks = true;
  // Asked first. If it gives a reason, no thread is disturbed.
  Skip (*foresee)() = nullptr;
};

// The world is stopped for the life of this object, if skip() is none. One exists at a time, and
// its creator has every signal blocked.
class StoppedWorld : Pinned {
 public:
  // `caller` describes the thread on whose behalf the world is stopped.
  StoppedWorld(const StopRequest& request, const StoppedThread& caller);
  ~StoppedWorld();

  Skip skip() const { return skip_; }

  // The caller comes first.
  std::span<const StoppedThread> threads() const;

 private:
  Skip skip_;
  std::optional<os::StoppedThreads> may_open_;
};

// In the child of a fork.
void forget_other_threads();

}  // namespace msgc::world
