// What the program's seccomp filters would do with a system call of ours.
#pragma once

#include "os/syscall.h"

namespace msgc::os {

// Whether every filter that the program was seen to install lets this call through. Takes no lock
// and uses no TLS.
bool seccomp_allows(long number, const SyscallArguments& arguments);

// Whether a filter that we could not read is in force, such as one inherited from a container or
// a service manager. Unusual system calls are then made only if the user asked for them.
bool has_unread_seccomp_filter();

}  // namespace msgc::os
