#pragma once

#include <bit>

#include "arch/cpu.h"
#include "arch/plain_filter.h"
#include "os/libc.h"
#include "os/memory/zone.h"

namespace msgc::trace {

// What pointers into the heap's window look like.
struct PointerShape {
  static constexpr uint64_t kWindowMask = ~uint64_t{0} << os::kHeapWindowBits;
  static constexpr size_t kZoneByte = 5;

  PointerShape() = default;
  PointerShape(Address heap, uint64_t libc_secret)
      : plain{kWindowMask, heap & kWindowMask},
        scrambled{std::rotl(kWindowMask, arch::kScrambleRotation),
                  std::rotl((heap ^ libc_secret) & kWindowMask, arch::kScrambleRotation)},
        secret(libc_secret),
        zone(static_cast<char>(heap >> (8 * kZoneByte))) {}

  static PointerShape current() {
    return {os::region(os::RegionName::heap).begin(), os::scrambling_secret().value_or(0)};
  }

  arch::WordPattern plain{};
  arch::WordPattern scrambled{};
  uint64_t secret = 0;
  char zone = 0;
};

}  // namespace msgc::trace
