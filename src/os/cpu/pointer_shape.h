#pragma once

#include <bit>

#include "os/libc.h"
#include "os/memory/zone.h"

namespace msgc::os {

// The words whose bits under `mask` equal `bits`.
struct WordPattern {
  uint64_t mask;
  uint64_t bits;
};

// What pointers into the heap's window look like.
struct PointerShape {
  static constexpr uint64_t kWindowMask = ~uint64_t{0} << kHeapWindowBits;
  static constexpr size_t kZoneByte = 5;

  PointerShape() = default;
  PointerShape(Address heap, uint64_t libc_secret)
      : plain{kWindowMask, heap & kWindowMask},
        scrambled{std::rotl(kWindowMask, kScrambleRotation),
                  std::rotl((heap ^ libc_secret) & kWindowMask, kScrambleRotation)},
        secret(libc_secret),
        zone(static_cast<char>(heap >> (8 * kZoneByte))) {}

  static PointerShape current() {
    return {region(RegionName::heap).begin(), scrambling_secret().value_or(0)};
  }

  WordPattern plain{};
  WordPattern scrambled{};
  uint64_t secret = 0;
  char zone = 0;
};

}  // namespace msgc::os
