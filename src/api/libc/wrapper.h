// What the wrappers of libc's functions share. Each passes its call on to the next definition, so
// that cancellation and other preloaded libraries work as they did.
#pragma once

#include <cerrno>

#include "arch/linkage.h"

namespace msgc::api {

// Fills `cache`. If libc is too old to have the function, gives one that fails with ENOSYS.
void* resolve_next(void*& cache, const char* name);

MSGC_INLINE void* cached_next(void*& cache, const char* name) {
  void* const function = load_relaxed(cache);
  return function != nullptr ? function : resolve_next(cache, name);
}

}  // namespace msgc::api

#define MSGC_WRAPPER extern "C" MSGC_EXPORT

// The next definition of the function `name`, looked up at its first use.
#define MSGC_NEXT_ADDRESS(name)                  \
  ([] {                                          \
    static constinit void* cache = nullptr;      \
    return msgc::api::cached_next(cache, #name); \
  }())
#define MSGC_NEXT(name) reinterpret_cast<decltype(&::name)>(MSGC_NEXT_ADDRESS(name))

// Makes the wrapper `name` stand in for just these two of libc's versions, which are one function.
// An older version with other arguments or rules then stays libc's own.
#define MSGC_VERSIONS(name, older, latest)                 \
  __asm__(".symver " #name ", " #name "@@@" latest         \
          "\n"                                             \
          ".symver msgc_older_" #name ", " #name "@" older \
          ", remove\n"                                     \
          ".globl msgc_older_" #name "; .set msgc_older_" #name ", " #name)

// Defines `name` to call the function that follows the macro, with its own first three arguments,
// and then to jump to the address that this returns. The target sees the original caller and all
// of its integer arguments, however many.
#define MSGC_JUMPING_WRAPPER(name, ...)     \
  MSGC_JUMP_STUB(name, msgc_before_##name); \
  extern "C" __attribute__((used)) void* msgc_before_##name(__VA_ARGS__)
