#include "os/libc.h"

#include <algorithm>
#include <array>
#include <bit>

#include "arch/cpu.h"

// New in glibc 2.32.
extern "C" [[gnu::weak]] char __libc_single_threaded;

namespace msgc::os {
namespace {

// Has setjmp store a known frame pointer, and works out the secret from what it wrote.
uint64_t secret_that_explains(uint64_t frame_pointer) {
  return std::rotr(arch::as_setjmp_stores(frame_pointer), arch::kScrambleRotation) ^ frame_pointer;
}

}  // namespace

std::optional<uint64_t> scrambling_secret() {
  static constinit std::optional<uint64_t> secret;
  if (!secret) {
    const uint64_t guess = secret_that_explains(0);
    constexpr std::array<uint64_t, 2> kSamples{0x0123456789abcdef, 0xf0e1d2c3b4a59687};
    const auto confirms = [&](uint64_t sample) { return secret_that_explains(sample) == guess; };
    if (std::ranges::all_of(kSamples, confirms)) secret = guess;
  }
  return secret;
}

bool libc_has_had_threads() {
  // Earlier releases keep the answer in each thread's descriptor.
  return &__libc_single_threaded != nullptr
             ? __libc_single_threaded == 0
             : *pointer_to<int>(arch::thread_pointer() + arch::kMultipleThreadsOffset) != 0;
}

}  // namespace msgc::os
