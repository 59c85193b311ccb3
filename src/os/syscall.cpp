#include "os/syscall.h"

#include "os/sandbox/seccomp.h"

namespace msgc::os {

long checked_syscall(long number, const SyscallArguments& arguments) {
  if (!seccomp_allows(number, arguments)) return -EPERM;
  register long fourth __asm__("r10") = arguments[3];
  register long fifth __asm__("r8") = arguments[4];
  register long sixth __asm__("r9") = arguments[5];
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(arguments[0]), "S"(arguments[1]), "d"(arguments[2]), "r"(fourth),
                     "r"(fifth), "r"(sixth)
                   : "rcx", "r11", "memory");
  return number;
}

}  // namespace msgc::os
