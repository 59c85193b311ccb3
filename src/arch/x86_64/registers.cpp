// The parts of arch/cpu.h that are not inline.
#include <asm/prctl.h>
#include <cpuid.h>
#include <sys/auxv.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "arch/cpu.h"

// msgc_switch_stack(state, top, function, argument) fills in `state` and calls function(argument)
// on the stack that ends at `top`.
// msgc_call_setjmp(context, value) calls _setjmp(context) with that value as the frame pointer.
__asm__(R"(
  .pushsection .text
  .globl msgc_switch_stack
  .hidden msgc_switch_stack
  .type msgc_switch_stack, @function
msgc_switch_stack:
  .cfi_startproc
  mov %rbx, 0(%rdi); mov %rbp, 8(%rdi); mov %r12, 16(%rdi)
  mov %r13, 24(%rdi); mov %r14, 32(%rdi); mov %r15, 40(%rdi)
  mov %rsp, 48(%rdi)
  push %rbp
  .cfi_def_cfa_offset 16
  .cfi_offset %rbp, -16
  mov %rsp, %rbp
  .cfi_def_cfa_register %rbp
  mov %rsi, %rsp
  mov %rcx, %rdi
  call *%rdx
  leave
  .cfi_def_cfa %rsp, 8
  xor %eax, %eax; xor %ecx, %ecx; xor %edx, %edx; xor %esi, %esi; xor %edi, %edi
  xor %r8d, %r8d; xor %r9d, %r9d; xor %r10d, %r10d; xor %r11d, %r11d
  ret
  .cfi_endproc
  .size msgc_switch_stack, . - msgc_switch_stack

  .globl msgc_call_setjmp
  .hidden msgc_call_setjmp
  .type msgc_call_setjmp, @function
msgc_call_setjmp:
  .cfi_startproc
  push %rbp
  .cfi_def_cfa_offset 16
  .cfi_offset %rbp, -16
  mov %rsi, %rbp
  call *_setjmp@GOTPCREL(%rip)
  pop %rbp
  .cfi_def_cfa_offset 8
  ret
  .cfi_endproc
  .size msgc_call_setjmp, . - msgc_call_setjmp
  .popsection
)");

extern "C" void msgc_switch_stack(msgc::arch::CallerState* state, msgc::Address top,
                                  void (*function)(void*), void* argument);
extern "C" MSGC_INTERNAL void msgc_call_setjmp(void* context, uint64_t frame_pointer);

namespace msgc::arch {
namespace {

struct Features {
  bool known;
  bool protection_keys;
  VectorLevel vectors;
};
constinit Features cached_features{};

// CPUID traps in a virtual machine, so it is asked late, and once.
const Features& features() {
  if (cached_features.known) return cached_features;
  unsigned eax = 0;
  unsigned ebx = 0;
  unsigned ecx = 0;
  unsigned edx = 0;
  uint32_t saved_state = 0;  // the registers that the kernel preserves
  __get_cpuid(1, &eax, &ebx, &ecx, &edx);
  if ((ecx & bit_OSXSAVE) != 0) __asm__("xgetbv" : "=a"(saved_state) : "c"(0) : "edx");
  if (__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) == 0) ebx = ecx = 0;

  const auto has = [&](uint32_t state, unsigned bits) {
    return (saved_state & state) == state && (ebx & bits) == bits;
  };
  constexpr unsigned kAvx2 = bit_AVX2 | bit_BMI | bit_BMI2;
  VectorLevel vectors = VectorLevel::sse2;
  if (has(0x06, kAvx2)) vectors = VectorLevel::avx2;
  if (has(0xe6, kAvx2 | bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL)) {
    vectors = VectorLevel::avx512;
  }
  cached_features = {true, (ecx & bit_OSPKE) != 0, vectors};
  return cached_features;
}

void write_protection_keys(uint32_t rights) {
  __asm__ volatile("wrpkru" : : "a"(rights), "c"(0), "d"(0) : "memory");
}

// Every vector register is the caller's to save, so nothing of the program's is lost.
__attribute__((noinline)) void clear_vector_registers() {
  if (features().vectors >= VectorLevel::avx2) __asm__ volatile("vzeroall");
  if (features().vectors == VectorLevel::avx512) {
    __asm__ volatile(
        ".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
        "vpxord %xmm\\n, %xmm\\n, %xmm\\n\n"
        ".endr");
  }
}

}  // namespace

void call_on_stack(Range stack, FunctionRef<void(const CallerState&)> body) {
  struct Call {
    CallerState caller;
    FunctionRef<void(const CallerState&)> body;
  } call{{}, body};
  const auto enter = [](void* argument) {
    const auto* self = static_cast<const Call*>(argument);
    self->body(self->caller);
    clear_vector_registers();
  };
  msgc_switch_stack(&call.caller, stack.end, enter, &call);
  explicit_bzero(&call.caller, sizeof call.caller);
}

Address spare_segment_base(SyscallGate syscall) {
  constexpr unsigned long kMayReadBases = 1 << 1;  // since Linux 5.9
  const int saved_errno = errno;
  const bool may_read = (getauxval(AT_HWCAP2) & kMayReadBases) != 0;
  errno = saved_errno;
  Address base = 0;
  if (may_read) {
    __asm__ volatile("rdgsbase %0" : "=r"(base));
  } else {
    syscall(SYS_arch_prctl, {ARCH_GET_GS, reinterpret_cast<long>(&base)});
  }
  return base;
}

void prepare_control_block(Address* block) {
  // Its head has the thread's own address, and libc's secrets for the stack and for pointers.
  constexpr size_t kSecrets = 5;
  block[0] = block[2] = address_of(block);
  std::copy_n(pointer_to<const Address>(thread_pointer()) + kSecrets, 2, block + kSecrets);
}

uint64_t as_setjmp_stores(uint64_t frame_pointer) {
  constexpr size_t kPlaceOfFramePointer = 1;
  std::array<uint64_t, 32> context{};
  msgc_call_setjmp(context.data(), frame_pointer);
  return context[kPlaceOfFramePointer];
}

AllProtectionKeys::AllProtectionKeys() {
  if (!features().protection_keys) return;
  __asm__ volatile("rdpkru" : "=a"(saved_) : "c"(0) : "edx");
  write_protection_keys(0);
}

AllProtectionKeys::~AllProtectionKeys() {
  if (features().protection_keys) write_protection_keys(saved_);
}

VectorLevel best_vector_level() { return features().vectors; }

}  // namespace msgc::arch
