// The collector runs on a stack of its own, so it neither overflows a fiber's nor leaves stale
// pointers on the program's.
#pragma once

#include <array>
#include <cstring>

#include "world/world.h"

namespace msgc::collector {

// The thread on whose behalf the collector runs, as it was when it came in.
using Caller = world::StoppedThread;

// For the holder of the collector's lock.
class OwnStack : Pinned {
 public:
  void allocate();
  bool exists() const { return !stack_.empty(); }

  // Runs `body` there with all signals blocked, and keeps errno. Does nothing unless it exists.
  void run(FunctionRef<void(const Caller&)> body);
  // Runs `body` on the stack that the thread came from, if it is now on this one. Signals stay
  // blocked.
  void run_on_callers(FunctionRef<void()> body) const;

 private:
  Range stack_;
  Address callers_stack_pointer_ = 0;
};

// Zeroes the stack just below the caller's frame, where earlier calls have left their words.
template <size_t kSize>
[[gnu::noinline]] void wipe_dead_frames() {
  std::array<char, kSize> dead;
  explicit_bzero(dead.data(), dead.size());
}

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
