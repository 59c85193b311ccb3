// Going on with a wait that our stop signal cut short, for the time that it has left.
#pragma once

#include <algorithm>
#include <climits>

#include "api/libc/wrapper.h"
#include "os/clock.h"
#include "world/interruption.h"
#include "world/world.h"

namespace msgc::api {

// Counts down a relative timeout from its own creation. The caller's timeout is read only once the
// kernel has accepted it.
class Stopwatch {
 public:
  Stopwatch() : start_(os::now_rounded_up()) {}
  // These save reading the clock for a call that has no timeout to count down.
  explicit Stopwatch(const void* timeout) : start_(timeout != nullptr ? os::now_rounded_up() : 0) {}
  explicit Stopwatch(int timeout) : start_(timeout > 0 ? os::now_rounded_up() : 0) {}
  struct StartedAt {
    uint64_t time;
  };
  explicit Stopwatch(StartedAt start) : start_(start.time) {}

  timespec left_of(const timespec& timeout) const {
    const uint64_t now = os::now();
    return less(timeout, excess(now, start_));
  }
  // The timeout that ends at this time of the monotonic clock.
  timespec until(const timespec& time) const { return less(time, start_); }

  // Null means no timeout. The result lasts until the next call.
  const timespec* left_of(const timespec* timeout) {
    return timeout == nullptr ? nullptr : &(left_ = left_of(*timeout));
  }

  // In milliseconds, rounded up. A negative number means no timeout.
  int left_of(int timeout) const {
    if (timeout <= 0) return timeout;
    const timespec left = left_of(os::to_timespec(timeout * os::kMillisecond));
    return static_cast<int>(left.tv_sec * 1000 + (left.tv_nsec + 999'999) / 1'000'000);
  }

 private:
  static timespec less(const timespec& time, uint64_t nanoseconds) {
    const timespec part = os::to_timespec(nanoseconds);
    timespec rest{time.tv_sec - part.tv_sec, time.tv_nsec - part.tv_nsec};
    if (rest.tv_nsec < 0) rest = {rest.tv_sec - 1, rest.tv_nsec + static_cast<long>(os::kSecond)};
    return rest.tv_sec < 0 ? timespec{} : rest;
  }

  uint64_t start_;
  timespec left_{};
};

// Returns first(), or, for as long as our signal alone interrupts, again(mask). Both give a
// negative result if they fail. With a `holder`, which is libc's function that first() waits in,
// `mask` may be the signal mask that again() has to wait under; otherwise it is null.
MSGC_INLINE auto resume(const void* holder, const auto& first, const auto& again) {
  const int saved_errno = errno;
  world::Wait wait;
  wait.hold_signals_in(holder);
  auto result = first();
  while (wait.cut_short() && result < 0) {
    errno = saved_errno;
    wait.hold_signals_in(holder);
    result = again(wait.program_mask());
  }
  return result;
}

MSGC_INLINE auto resume(const auto& first, const auto& again) {
  return resume(nullptr, first, [&](const sigset_t*) { return again(); });
}

// For a call with no timeout, or an absolute one.
MSGC_INLINE auto repeat(const auto& call) { return resume(call, call); }

}  // namespace msgc::api
