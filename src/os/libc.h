// What we need to know of glibc that it does not publish.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// glibc stores some registers in a jmp_buf XORed with a secret, and then rotated by this much.
inline constexpr int kScrambleRotation = 17;

// That secret, whose place differs between releases; nothing if setjmp does not work in that way.
std::optional<uint64_t> scrambling_secret();

// Whether libc has ever started a thread.
bool libc_has_had_threads();

}  // namespace msgc::os
