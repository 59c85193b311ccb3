// What msgc asks of a CPU: reading and changing the state of a thread that a signal interrupted.
#pragma once

#include <ucontext.h>

#include "arch/cpu.h"

namespace msgc::arch {

Address instruction_of(const ucontext_t& context);
Address stack_pointer_of(const ucontext_t& context);
// With the next instruction in the place of a return address.
Frame frame_of(const ucontext_t& context);
Range general_registers_of(const ucontext_t& context);
Range vector_registers_of(const ucontext_t& context);

// What a signal handler installed without libc returns to.
extern void (*const kSignalRestorer)();

// Whether the signal came as the thread left a system call.
bool is_returning_from_syscall(const ucontext_t& context);
// Whether it cut one short, and the kernel has stepped back to make that again. The call's number
// is then in the place of its result.
bool is_restarting_syscall(const ucontext_t& context);
long syscall_result_of(const ucontext_t& context);
SyscallArguments syscall_arguments_of(const ucontext_t& context);

struct ReturningCall {
  SyscallArguments arguments;
  long result;
  Address next_instruction;

  // Makes the thread repeat the call, whose number it is given.
  void restart(long number);
};

// Sends a thread that is returning from a system call, or restarting one, through `function` once
// the handler has returned. That finds it returning in either case, and may change the call. It
// runs on the thread's own stack, where the program's handlers expect to run.
void take_detour(ucontext_t& context, void (*function)(ReturningCall& call));

}  // namespace msgc::arch
