#pragma once

#include <ctime>

#include "os/base.h"

namespace msgc::os {

inline constexpr uint64_t kMicrosecond = 1000;
inline constexpr uint64_t kMillisecond = 1000 * kMicrosecond;
inline constexpr uint64_t kSecond = 1000 * kMillisecond;

// Monotonic nanoseconds. Stands still if a seccomp filter forbids reading the clock.
uint64_t now();

constexpr timespec to_timespec(uint64_t nanoseconds) {
  return {static_cast<time_t>(nanoseconds / kSecond), static_cast<long>(nanoseconds % kSecond)};
}

}  // namespace msgc::os
