// Raw system calls. They leave errno alone, are no cancellation points, and bypass our own
// wrappers of libc.
#pragma once

#include <sys/syscall.h>

#include <cerrno>

#include "arch/cpu.h"

namespace msgc::os {

using arch::SyscallArguments;

// Whether every filter that the program was seen to install lets this call through, and any other
// is likely to. Takes no lock and uses no TLS.
bool seccomp_allows(long number, const SyscallArguments& arguments);

// Returns the kernel's result: a negated error number on failure. A call that the program's
// seccomp filter would punish is not made, and fails with EPERM.
long checked_syscall(long number, const SyscallArguments& arguments);

template <typename... Arguments>
long syscall(long number, Arguments... arguments) {
  return checked_syscall(number, {(long)arguments...});  // NOLINT: integers and pointers alike
}

constexpr bool failed(long result) { return result < 0 && result > -4096; }

inline int process_id() { return static_cast<int>(syscall(SYS_getpid)); }
inline int thread_id() { return static_cast<int>(syscall(SYS_gettid)); }

}  // namespace msgc::os
