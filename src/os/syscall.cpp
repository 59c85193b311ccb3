#include "os/syscall.h"

#include "os/sandbox/seccomp.h"

namespace msgc::os {

long checked_syscall(long number, const SyscallArguments& arguments) {
  if (!seccomp_allows(number, arguments)) return -EPERM;
  return arch::raw_syscall(number, arguments);
}

}  // namespace msgc::os
