// Sleeps that a stop of the world neither ends nor lengthens.

#include <poll.h>
#include <threads.h>
#include <unistd.h>

#include "api/libc/resume.h"
#include "os/module.h"

namespace msgc::api {
namespace {

uint64_t to_nanoseconds(const timespec& time) { return time.tv_sec * os::kSecond + time.tv_nsec; }

// Sleeps out the rest of `duration`. Returns false if the program's own signal ended that.
bool sleep_on(world::Wait& wait, const Stopwatch& stopwatch, const timespec& duration) {
  for (;;) {
    timespec left = stopwatch.left_of(duration);
    int result = 0;
    bool whole = true;
    if (wait.program_mask() != nullptr) {
      // ppoll may overrun by half a percent, where a sleep would not; so approach the end in steps.
      const uint64_t span = std::min<uint64_t>(left.tv_sec, 1'000'000) * os::kSecond + left.tv_nsec;
      whole = span < 10 * os::kMillisecond;
      if (!whole) left = os::to_timespec(span - span / 128);
      result = MSGC_NEXT(ppoll)(nullptr, 0, &left, wait.program_mask());
    } else {
      result = MSGC_NEXT(nanosleep)(&left, nullptr);
    }
    if (wait.cut_short()) continue;
    if (result != 0 || whole) return result == 0;
  }
}

// Returns first(), which sleeps for duration(stopwatch). If we cut that short, sleeps on, and
// returns 0, or interrupted(time left) if the program's own signal comes.
template <typename Result>
MSGC_INLINE Result sleep_through(auto first, auto duration, auto interrupted) {
  const int saved_errno = errno;
  const Stopwatch stopwatch;
  world::Wait wait;
  wait.hold_signals_in(MSGC_NEXT_ADDRESS(clock_nanosleep));
  const Result result = first();
  if (!wait.cut_short()) return result;
  const timespec whole = duration(stopwatch);
  const bool slept = sleep_on(wait, stopwatch, whole);
  errno = saved_errno;
  return slept ? 0 : interrupted(stopwatch.left_of(whole));
}

int fail_with_eintr() {
  errno = EINTR;
  return -1;
}

// For call(request, left), which returns `interrupted()` when it is. `left` may be `request`.
MSGC_INLINE int sleep_for(const timespec* request, timespec* left, auto call, auto interrupted) {
  const timespec aliased = request != nullptr && request == left ? *request : timespec{};
  return sleep_through<int>([&] { return call(request, left); },
                            [&](const Stopwatch&) { return request == left ? aliased : *request; },
                            [&](const timespec& rest) {
                              if (left != nullptr) *left = rest;
                              return interrupted();
                            });
}

// A clock that need not keep pace with ours: its relative sleep goes on to a time of its own.
int sleep_on_other_clock(clockid_t clock, const timespec* request, timespec* left) {
  const auto read_clock = [&] {
    timespec time{};
    os::syscall(SYS_clock_gettime, clock, &time);
    return to_nanoseconds(time);
  };
  uint64_t end = read_clock();
  timespec rest{};
  const auto next = MSGC_NEXT(clock_nanosleep);
  bool resumed = false;
  const int result = -resume([&] { return -next(clock, 0, request, &rest); },
                             [&] {
                               if (request->tv_sec > INT_MAX) return -next(clock, 0, &rest, &rest);
                               if (!std::exchange(resumed, true)) end += to_nanoseconds(*request);
                               const timespec time = os::to_timespec(end);
                               return -next(clock, TIMER_ABSTIME, &time, nullptr);
                             });
  if (result == EINTR && left != nullptr) {
    *left = resumed ? os::to_timespec(excess(end, read_clock())) : rest;
  }
  return result;
}

}  // namespace

MSGC_WRAPPER int nanosleep(const timespec* request, timespec* left) {
  return sleep_for(request, left, MSGC_NEXT(nanosleep), fail_with_eintr);
}

MSGC_WRAPPER int thrd_sleep(const timespec* request, timespec* left) {
  return sleep_for(request, left, MSGC_NEXT(thrd_sleep), [] { return -1; });
}

MSGC_WRAPPER int usleep(useconds_t microseconds) {
  return sleep_through<int>(
      [&] { return MSGC_NEXT(usleep)(microseconds); },
      [&](const Stopwatch&) { return os::to_timespec(microseconds * os::kMicrosecond); },
      [](const timespec&) { return fail_with_eintr(); });
}

MSGC_WRAPPER unsigned sleep(unsigned seconds) {
  return sleep_through<unsigned>([&] { return MSGC_NEXT(sleep)(seconds); },
                                 [&](const Stopwatch&) {
                                   return timespec{seconds, 0};
                                 },
                                 [](const timespec& left) {
                                   errno = EINTR;
                                   return static_cast<unsigned>(left.tv_sec);
                                 });
}

MSGC_WRAPPER int clock_nanosleep(clockid_t clock, int flags, const timespec* request,
                                 timespec* left) {
  const auto call = [&](const timespec* time, timespec* rest) {
    return MSGC_NEXT(clock_nanosleep)(clock, flags, time, rest);
  };
  const auto interrupted = [](auto...) { return EINTR; };
  const bool absolute = (flags & TIMER_ABSTIME) != 0;
  if (!absolute && (clock == CLOCK_MONOTONIC || clock == CLOCK_REALTIME)) {
    return sleep_for(request, left, call, interrupted);
  }
  // Another library, such as libfaketime, may give the program a clock that is not the kernel's.
  static constinit void* own_of_libc = nullptr;
  if (load_relaxed(own_of_libc) == nullptr)
    store_relaxed(own_of_libc, os::libc().find("clock_nanosleep"));
  if (clock == CLOCK_MONOTONIC && MSGC_NEXT_ADDRESS(clock_nanosleep) == load_relaxed(own_of_libc)) {
    return sleep_through<int>([&] { return call(request, left); },
                              [&](const Stopwatch& stopwatch) { return stopwatch.until(*request); },
                              interrupted);
  }
  if (absolute) return -repeat([&] { return -call(request, left); });

  return sleep_on_other_clock(clock, request, left);
}

}  // namespace msgc::api
