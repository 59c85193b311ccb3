// Changes to the whole process, which the collector has to keep out of the way of. Both the
// wrappers of libc's functions and that of syscall() use these.
#pragma once

#include "os/syscall.h"

namespace msgc::api {

using Call = FunctionRef<long()>;

// Whether the caller may take the collector's lock. The child of a vfork shares its parent's, and
// would never release it. A signal handler may have interrupted the allocator, and then no stop can
// succeed until it returns.
bool may_lock();

// A stop signal left pending would kill the new program.
long run_exec(Call call);

// Helper threads are unknown to libc, so they would keep the old credentials; and the kernel
// refuses some changes to a process that has them.
long run_alone(Call call);

// For unshare, whose flags these are.
long run_unshare(long flags, Call call);

// For prctl or seccomp with these arguments, which may install a filter.
long run_prctl(const os::SyscallArguments& arguments, Call call);
long run_seccomp(const os::SyscallArguments& arguments, Call call);

// For a fork that runs no handlers. Its child must not inherit the work of a helper thread.
void before_raw_fork();

}  // namespace msgc::api
