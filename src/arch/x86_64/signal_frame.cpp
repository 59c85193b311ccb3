// The registers in a signal's frame, for arch/context.h.
#include <cstring>

#include "arch/context.h"

// Unwinders recognise a return from a signal by its exact instructions, provided that no unwind
// entry covers the byte before them; gdb, by its name.
__asm__(R"(
  .pushsection .text
  .globl __restore_rt
  .hidden __restore_rt
  .type __restore_rt, @function
  nop
__restore_rt:
  movq $15, %rax
  syscall
  .size __restore_rt, . - __restore_rt
  .popsection
)");

namespace msgc::arch {

MSGC_INTERNAL void return_from_signal() __asm__("__restore_rt");
void (*const kSignalRestorer)() = return_from_signal;

Address instruction_of(const ucontext_t& context) { return context.uc_mcontext.gregs[REG_RIP]; }

Address stack_pointer_of(const ucontext_t& context) { return context.uc_mcontext.gregs[REG_RSP]; }

Frame frame_of(const ucontext_t& context) {
  const Address frame_pointer = context.uc_mcontext.gregs[REG_RBP];
  return {instruction_of(context), stack_pointer_of(context), frame_pointer};
}

Range general_registers_of(const ucontext_t& context) {
  return Range::of(context.uc_mcontext.gregs, (REG_RIP + 1) * sizeof(greg_t));
}

Range vector_registers_of(const ucontext_t& context) {
  // The kernel describes the XSAVE area in the spare end of the FXSAVE area that starts it.
  struct Description {
    uint32_t magic;
    uint32_t size;
  } description{};
  constexpr size_t kDescriptionOffset = 464;
  constexpr uint32_t kMagic = 0x46505853;
  const auto* area = reinterpret_cast<const char*>(context.uc_mcontext.fpregs);
  if (area == nullptr) return {};
  std::memcpy(&description, area + kDescriptionOffset, sizeof description);
  return Range::of(area, description.magic == kMagic ? description.size : sizeof(_libc_fpstate));
}

long syscall_result_of(const ucontext_t& context) { return context.uc_mcontext.gregs[REG_RAX]; }

SyscallArguments syscall_arguments_of(const ucontext_t& context) {
  const greg_t* const saved = context.uc_mcontext.gregs;
  return {saved[REG_RDI], saved[REG_RSI], saved[REG_RDX],
          saved[REG_R10], saved[REG_R8],  saved[REG_R9]};
}

}  // namespace msgc::arch
