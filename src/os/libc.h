// What we need to know of glibc that it does not publish.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// The secret that glibc scrambles a jmp_buf with, whose place differs between releases; nothing if
// setjmp does not work in that way.
std::optional<uint64_t> scrambling_secret();

// Whether libc has ever started a thread.
bool libc_has_had_threads();

}  // namespace msgc::os
