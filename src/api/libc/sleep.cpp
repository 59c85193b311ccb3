// Sleeps that a stop of the world neither ends nor lengthens.

#include "api/libc/effects.h"
#include "api/libc/resume.h"
#include "os/module.h"

namespace msgc::api {
namespace {

uint64_t to_nanoseconds(const timespec& time) { return time.tv_sec * os::kSecond + time.tv_nsec; }

// Sleeps out the rest of `duration`. Returns false if the program's own signal ended that.
bool sleep_on(const Call& call, world::Wait& wait, const Stopwatch& stopwatch,
              const timespec& duration) {
  for (;;) {
    timespec left = stopwatch.left_of(duration);
    long result = 0;
    bool whole = true;
    if (wait.program_mask() != nullptr) {
      // ppoll may overrun by half a percent, where a sleep would not; so approach the end in steps.
      const uint64_t span = std::min<uint64_t>(left.tv_sec, 1'000'000) * os::kSecond + left.tv_nsec;
      whole = span < 10 * os::kMillisecond;
      if (!whole) left = os::to_timespec(span - span / 128);
      result = call.via(SYS_ppoll, MSGC_NEXT_ADDRESS(ppoll), nullptr, 0, &left, wait.program_mask(),
                        sizeof(os::SignalSet));
    } else if (call.number == SYS_clock_nanosleep) {  // a sandbox may allow no other
      result = call.with(1, 0, &left, nullptr);
    } else {
      result = call.via(SYS_nanosleep, MSGC_NEXT_ADDRESS(nanosleep), &left, nullptr);
    }
    if (wait.cut_short()) continue;
    if (result != 0 || whole) return result == 0;
  }
}

// Makes a call that sleeps for duration(stopwatch), and sleeps on if we cut that short. Should the
// program's own signal come then, the call fails as it first did, and fills `left` if that is
// given.
MSGC_INLINE long sleep_through(const Call& call, timespec* left, auto duration) {
  const int saved_errno = errno;
  const Stopwatch stopwatch;
  world::Wait wait;
  wait.hold_signals_in(call.is_raw() ? call.function : MSGC_NEXT_ADDRESS(clock_nanosleep));
  const long result = call();
  if (!wait.cut_short()) return result;
  const int error = errno;
  const timespec whole = duration(stopwatch);
  const bool slept = sleep_on(call, wait, stopwatch, whole);
  errno = slept ? saved_errno : error;
  if (slept) return 0;
  if (left != nullptr) *left = stopwatch.left_of(whole);
  return result;
}

// The time is at `index`. The next argument is where to report what is left, and may be the same.
long sleep_for(const Call& call, size_t index) {
  const auto* const request = call.pointer<const timespec>(index);
  auto* const left = call.pointer<timespec>(index + 1);
  const timespec aliased = request != nullptr && request == left ? *request : timespec{};
  return sleep_through(call, left,
                       [&](const Stopwatch&) { return request == left ? aliased : *request; });
}

// A clock that need not keep pace with ours: its relative sleep goes on to a time of its own.
long sleep_on_other_clock(const Call& call) {
  const auto* const request = call.pointer<const timespec>(2);
  auto* const left = call.pointer<timespec>(3);
  const auto read_clock = [&] {
    timespec time{};
    os::syscall(SYS_clock_gettime, call.integer(0), &time);
    return to_nanoseconds(time);
  };
  uint64_t end = read_clock();
  timespec rest{};
  bool resumed = false;
  const long result = resume([&] { return call.with(3, &rest); },
                             [&] {
                               if (request->tv_sec > INT_MAX) return call.with(2, &rest, &rest);
                               if (!std::exchange(resumed, true)) end += to_nanoseconds(*request);
                               const timespec time = os::to_timespec(end);
                               return call.with(1, TIMER_ABSTIME, &time, nullptr);
                             });
  if (result < 0 && errno == EINTR && left != nullptr) {
    *left = resumed ? os::to_timespec(excess(end, read_clock())) : rest;
  }
  return result;
}

// Another library, such as libfaketime, may give the program a clock that is not the kernel's.
bool has_kernels_clock() {
  static constinit void* own_of_libc = nullptr;
  if (load_relaxed(own_of_libc) == nullptr)
    store_relaxed(own_of_libc, os::libc().find("clock_nanosleep"));
  return MSGC_NEXT_ADDRESS(clock_nanosleep) == load_relaxed(own_of_libc);
}

}  // namespace

long effect::sleep(Call& call) { return sleep_for(call, 0); }

long effect::sleep_microseconds(Call& call) {
  const unsigned microseconds = call.integer(0);
  return sleep_through(call, nullptr, [&](const Stopwatch&) {
    return os::to_timespec(microseconds * os::kMicrosecond);
  });
}

long effect::sleep_seconds(Call& call) {
  const timespec whole{static_cast<unsigned>(call.integer(0)), 0};
  timespec left{-1, 0};
  const long result = sleep_through(call, &left, [&](const Stopwatch&) { return whole; });
  return left.tv_sec < 0 ? result : left.tv_sec;
}

long effect::sleep_on_clock(Call& call) {
  const clockid_t clock = call.integer(0);
  if ((call.integer(1) & TIMER_ABSTIME) == 0) {
    const bool keeps_pace = clock == CLOCK_MONOTONIC || clock == CLOCK_REALTIME;
    return keeps_pace ? sleep_for(call, 2) : sleep_on_other_clock(call);
  }
  if (clock != CLOCK_MONOTONIC || !has_kernels_clock()) return repeat(call);
  return sleep_through(call, nullptr, [&](const Stopwatch& stopwatch) {
    return stopwatch.until(*call.pointer<const timespec>(2));
  });
}

}  // namespace msgc::api
