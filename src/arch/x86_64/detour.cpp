// Threads that a signal finds at a system call, for arch/context.h.
#include <cerrno>
#include <cstring>

#include "arch/context.h"

// A system call destroys rcx and r11. Here they hold the address to go on from, and the function.
// The pushes lay out a ReturningCall below the red zone. The unwind information lets a thread be
// cancelled inside the function.
__asm__(R"(
  .pushsection .text.msgc_detour, "ax", @progbits
  .type msgc_detour, @function
  .cfi_startproc
  .cfi_def_cfa %rsp, 0
  .cfi_register %rip, %rcx
  nop
msgc_detour:
  lea -128(%rsp), %rsp
  .cfi_adjust_cfa_offset 128
  pushfq
  .cfi_adjust_cfa_offset 8
  .irp saved, rcx, rax, r9, r8, r10, rdx, rsi, rdi, rbp
    push %\saved
    .cfi_adjust_cfa_offset 8
  .endr
  .cfi_offset %rip, -144
  .cfi_rel_offset %rbp, 0
  mov %rsp, %rbp
  .cfi_def_cfa_register %rbp
  sub $512, %rsp
  and $-16, %rsp
  fxsave (%rsp)
  lea 8(%rbp), %rdi
  call *%r11
  fxrstor (%rsp)
  leave
  .cfi_def_cfa %rsp, 200
  .cfi_restore %rbp
  .irp saved, rdi, rsi, rdx, r10, r8, r9, rax, rcx
    pop %\saved
    .cfi_adjust_cfa_offset -8
  .endr
  .cfi_register %rip, %rcx
  popfq
  .cfi_adjust_cfa_offset -8
  lea 128(%rsp), %rsp
  .cfi_adjust_cfa_offset -128
  mov %rcx, %r11
  .cfi_register %rip, %r11
  mov $0, %ecx
  notrack jmp *%r11
  .cfi_endproc
  .size msgc_detour, . - msgc_detour
  .popsection
)");

extern "C" MSGC_INTERNAL void msgc_detour();

namespace msgc::arch {

static_assert(sizeof(ReturningCall) == 8 * sizeof(long));

void ReturningCall::restart(long number) {
  result = number;
  next_instruction -= 2;
}

bool is_returning_from_syscall(const ucontext_t& context) {
  const Address next = instruction_of(context);
  // The instruction leaves its successor's address in rcx. So does a jump through that register,
  // perhaps to the first byte of a mapping.
  if (static_cast<Address>(context.uc_mcontext.gregs[REG_RCX]) != next) return false;
  if (next % 4096 < 2) return syscall_result_of(context) == -EINTR;
  return std::memcmp(pointer_to(next - 2), "\x0f\x05", 2) == 0;
}

bool is_restarting_syscall(const ucontext_t& context) {
  const Address instruction = instruction_of(context);
  if (static_cast<Address>(context.uc_mcontext.gregs[REG_RCX]) != instruction + 2) return false;
  const auto* const code = pointer_to<const volatile uint8_t>(instruction);
  return code[0] == 0x0f && code[1] == 0x05;
}

void take_detour(ucontext_t& context, void (*function)(ReturningCall& call)) {
  context.uc_mcontext.gregs[REG_R11] = reinterpret_cast<greg_t>(function);
  context.uc_mcontext.gregs[REG_RIP] = reinterpret_cast<greg_t>(&msgc_detour);
}

}  // namespace msgc::arch
