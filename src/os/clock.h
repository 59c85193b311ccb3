#pragma once

#include <ctime>

#include "base/base.h"

namespace msgc::os {

inline constexpr uint64_t kMicrosecond = 1000;
inline constexpr uint64_t kMillisecond = 1000 * kMicrosecond;
inline constexpr uint64_t kSecond = 1000 * kMillisecond;

// Until this is called, reading the clock takes a system call.
void find_fast_clock();

// Monotonic nanoseconds. If a seccomp filter forbids reading the clock, they lag by up to a tick.
uint64_t now();

// For the start of a timeout, which must never end early. The second is cheaper, and up to a tick
// ahead.
uint64_t now_rounded_up();
uint64_t now_roughly();

// Nanoseconds of CPU time; always 0 if the system will not say.
uint64_t process_cpu_time();
uint64_t thread_cpu_time();

// For tests: now() asks this function instead, unless it is null.
void replace_clock(uint64_t (*clock)());

constexpr timespec to_timespec(uint64_t nanoseconds) {
  return {static_cast<time_t>(nanoseconds / kSecond), static_cast<long>(nanoseconds % kSecond)};
}

uint64_t microseconds_since_1970();

}  // namespace msgc::os
