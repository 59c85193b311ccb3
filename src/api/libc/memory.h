// Calls that change the process's mappings, or give advice about them. Both the wrappers of libc's
// functions and that of syscall() use these, with the arguments as the kernel takes them.
#pragma once

#include "api/libc/process.h"

namespace msgc::api {

// Tells the collector what it needs to know, around `call`, which makes the system call `number`.
long run_memory_call(long number, const os::SyscallArguments& arguments, Call call);

}  // namespace msgc::api
