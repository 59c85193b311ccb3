// The definitions for arch/linkage.h, which alone includes this.
#pragma once

#include <elf.h>

#include "base/unaligned.h"

#define MSGC_CPU_NAME "x86-64"
#define MSGC_LIBRARY_FOLDER "/usr/lib/x86_64-linux-gnu"
// clang-format off
#define MSGC_LIBUNWIND_HEADER <libunwind-x86_64.h>  // NOLINT(bugprone-macro-parentheses)
// clang-format on
#define MSGC_LIBUNWIND_SONAME "libunwind-x86_64.so.8"
#define MSGC_LIBUNWIND_PREFIX "_Ux86_64_"

#define MSGC_JUMP_STUB(name, chooser)                            \
  __asm__(".pushsection .text." #name                            \
          ", \"ax\", @progbits\n"                                \
          ".globl " #name "; .type " #name ", @function\n" #name \
          ":\n"                                                  \
          ".cfi_startproc; endbr64\n"                            \
          ".irp saved, rdi, rsi, rdx, rcx, r8, r9, rax\n"        \
          "push %\\saved; .cfi_adjust_cfa_offset 8\n"            \
          ".endr\n"                                              \
          "call " #chooser                                       \
          "; mov %rax, %r11\n"                                   \
          ".irp saved, rax, r9, r8, rcx, rdx, rsi, rdi\n"        \
          "pop %\\saved; .cfi_adjust_cfa_offset -8\n"            \
          ".endr\n"                                              \
          "jmp *%r11\n"                                          \
          ".cfi_endproc; .size " #name ", . - " #name "; .popsection")

namespace msgc::arch {

inline constexpr uint16_t kElfMachine = EM_X86_64;
inline constexpr std::string_view kLoaderSoname = "ld-linux-x86-64.so.2";

inline bool is_import_relocation(uint64_t type) {
  return type == R_X86_64_JUMP_SLOT || type == R_X86_64_GLOB_DAT;
}

// Where an instruction that ends at `end`, with a 32-bit displacement, points.
inline uint64_t target_of(std::string_view instruction, uint64_t end) {
  return end + read_unaligned<int32_t>(address_of(instruction.end()) - sizeof(int32_t));
}

inline std::optional<uint64_t> slot_called_before(uint64_t end, ReadCode code_at) {
  constexpr size_t kIndirectSize = 6;
  const std::string_view call = code_at(end - kIndirectSize, kIndirectSize);
  if (call.size() != kIndirectSize) return {};
  if (call.starts_with("\xff\x15")) return target_of(call, end);  // call *slot(%rip)
  if (call[1] != '\xe8') return {};
  // A stub of the procedure linkage table is jmp *slot(%rip), perhaps after endbr64 and bnd.
  uint64_t stub = target_of(call, end);
  for (const std::string_view prefix : {"\xf3\x0f\x1e\xfa", "\xf2"}) {
    if (code_at(stub, prefix.size()) == prefix) stub += prefix.size();
  }
  const std::string_view jump = code_at(stub, kIndirectSize);
  if (jump.size() != kIndirectSize || !jump.starts_with("\xff\x25")) return {};
  return target_of(jump, stub + kIndirectSize);
}

}  // namespace msgc::arch
