// Sending a thread, from a signal handler, through a function of ours on its way back from a system
// call. The function runs on the thread's own stack, where the program's handlers expect to run.
#pragma once

#include <ucontext.h>

#include "os/signals.h"

namespace msgc::os {

struct ReturningCall {
  SyscallArguments arguments;
  long result;
  Address next_instruction;

  // Makes the thread repeat the call, whose number it is given.
  void restart(long number) {
    result = number;
    next_instruction -= 2;
  }
};

// Whether the signal came as the thread left a system call.
bool is_returning_from_syscall(const ucontext_t& context);

// Whether it cut one short, and the kernel has stepped back to make that again. The call's number
// is then in the place of its result.
bool is_restarting_syscall(const ucontext_t& context);

inline long syscall_result_of(const ucontext_t& context) {
  return context.uc_mcontext.gregs[REG_RAX];
}
inline Address instruction_of(const ucontext_t& context) {
  return context.uc_mcontext.gregs[REG_RIP];
}
// The mask that the thread gets when the handler returns.
inline SignalSet& signal_mask_of(ucontext_t& context) { return bits_of(context.uc_sigmask); }

// Only for a thread that is returning from a system call, or restarting one; `function` finds it
// returning in either case, and may change the call.
void take_detour(ucontext_t& context, void (*function)(ReturningCall& call));

}  // namespace msgc::os
