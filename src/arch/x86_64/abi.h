// The constant and inline parts of arch/cpu.h, which alone includes this.
#pragma once

#include <linux/audit.h>

#include <array>

#include "base/base.h"

namespace msgc::arch {

inline constexpr size_t kRedZone = 128;
inline constexpr size_t kPreservedRegisters = 6;
inline constexpr uint64_t kFramePointerRegister = 6;
inline constexpr uint64_t kStackPointerRegister = 7;
inline constexpr uint64_t kReturnAddressRegister = 16;
inline constexpr uint32_t kAuditArchitecture = AUDIT_ARCH_X86_64;
inline constexpr size_t kMultipleThreadsOffset = 0x18;
inline constexpr int kScrambleRotation = 17;

enum class VectorLevel : uint8_t { plain, sse2, avx2, avx512 };

MSGC_INLINE Frame calling_frame() {
  // Asking for the frame's address makes the compiler lay it out in the classic way.
  const auto* own = static_cast<const Address*>(__builtin_frame_address(0));
  return {own[1], address_of(&own[2]), own[0]};
}

MSGC_INLINE void spin_pause() { __builtin_ia32_pause(); }

MSGC_INLINE void prefetch_for_writing(const void* address) {
  __asm__ volatile("prefetchw (%0)" : : "r"(address));
}

MSGC_INLINE long raw_syscall(long number, const SyscallArguments& arguments) {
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

MSGC_INLINE Address thread_pointer() {
  Address pointer = 0;
  __asm__("mov %%fs:0, %0" : "=r"(pointer));
  return pointer;
}

}  // namespace msgc::arch
