#include "os/syscall.h"

#include "os/sandbox/filters.h"

namespace msgc::os {

bool seccomp_allows(long number, const SyscallArguments& arguments) {
  return filters_allow(number, arguments, reinterpret_cast<Address>(&checked_syscall));
}

long checked_syscall(long number, const SyscallArguments& arguments) {
  if (!seccomp_allows(number, arguments)) return -EPERM;
  return arch::raw_syscall(number, arguments);
}

}  // namespace msgc::os
