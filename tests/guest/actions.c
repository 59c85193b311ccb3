// Under report_all=1 a handler of the library's stands in for some default actions.

#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "guest/beside.h"

// As the kernel has it.
struct action {
  sighandler_t handler;
  uintptr_t rest[3];
};

static sighandler_t true_handler(int number) {
  struct action action;
  CHECK(inline_syscall4(SYS_rt_sigaction, number, 0, (long)&action, 8) == 0);
  return action.handler;
}

CASE(syscall_neither_shows_nor_removes_the_reporters_handler) {
  restart_with_options("report_all=1,report=/proc/none");  // a record that cannot be written
  struct action action = {.handler = SIG_IGN}, old;
  CHECK(true_handler(SIGTERM) != SIG_DFL);
  CHECK(syscall(SYS_rt_sigaction, SIGTERM, &action, &old, 8) == 0);
  CHECK(old.handler == SIG_DFL && true_handler(SIGTERM) == SIG_IGN);
  CHECK(syscall(SYS_rt_sigaction, SIGTERM, &old, &action, 8) == 0);
  CHECK(action.handler == SIG_IGN && true_handler(SIGTERM) == true_handler(SIGINT));
}
