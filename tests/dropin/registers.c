// The only pointer is in a register, or in the red zone below the stack pointer.
#include <sched.h>
#include <signal.h>
#include <unistd.h>

#include "scenes.h"

enum { kStarting, kSpinning, kReleased };
static volatile int state;
static void* in_transit;

// `load` moves the pointer from %1 to where it waits. The other arguments are what that clobbers.
// NOLINTBEGIN(bugprone-macro-parentheses): the macro defines a function
#define SPINNER(name, features, load, ...)                                            \
  __attribute__((target(features))) static void* name(void* unused) {                 \
    plant_victim(&in_transit);                                                        \
    __asm__ volatile(load "; movq $0, %1; movl $1, %0; 1: pause; cmpl $2, %0; jne 1b" \
                     : "+m"(state), "+m"(in_transit)                                  \
                     :                                                                \
                     : __VA_ARGS__);                                                  \
    return unused;                                                                    \
  }
// NOLINTEND(bugprone-macro-parentheses)
#define IN_GENERAL(reg) SPINNER(in_##reg, "sse2", "mov %1, %%" #reg, #reg)

IN_GENERAL(rax)
IN_GENERAL(rbx)
IN_GENERAL(rcx)
IN_GENERAL(rdx)
IN_GENERAL(rsi)
IN_GENERAL(rdi)
IN_GENERAL(rbp)
IN_GENERAL(r8)
IN_GENERAL(r9)
IN_GENERAL(r10)
IN_GENERAL(r11)
IN_GENERAL(r12)
IN_GENERAL(r13)
IN_GENERAL(r14)
IN_GENERAL(r15)
SPINNER(as_end_pointer, "sse2", "mov %1, %%r9; add $176, %%r9", "r9")
_Static_assert(kVictimSize == 176, "as_end_pointer adds the size");
SPINNER(as_tagged_pointer, "sse2", "mov %1, %%r9; bts $62, %%r9", "r9")
SPINNER(in_red_zone, "sse2", "mov %1, %%r9; mov %%r9, -128(%%rsp); xor %%r9, %%r9", "r9")
SPINNER(in_mmx, "mmx", "movq %1, %%mm5", "mm5")
SPINNER(in_xmm_low, "sse2", "movq %1, %%xmm0", "xmm0")
SPINNER(in_xmm_high, "sse2", "movhps %1, %%xmm15", "xmm15")
SPINNER(in_ymm_high, "avx2", "vmovq %1, %%xmm7; vpermq $0x15, %%ymm7, %%ymm7", "xmm7")
SPINNER(in_zmm_high, "avx512f", "vmovq %1, %%xmm7; valignq $1, %%zmm7, %%zmm7, %%zmm7", "xmm7")
SPINNER(in_zmm31, "avx512f", "vmovq %1, %%xmm31", "xmm31")
SPINNER(in_mask, "avx512bw", "kmovq %1, %%k3", "k3")

static pthread_t start_spinner(void* (*spinner)(void*)) {
  state = kStarting;
  const pthread_t thread = start_thread(spinner, NULL);
  while (state != kSpinning) sched_yield();
  return thread;
}

static void expect_survival_in(void* (*spinner)(void*)) {
  const pthread_t thread = start_spinner(spinner);
  expect_survival();
  state = kReleased;
  join_thread(thread);
  forget_victims();
}

CASE(general_registers) {
  void* (*const spinners[])(void*) = {in_rax, in_rbx, in_rcx, in_rdx, in_rsi, in_rdi, in_rbp, in_r8,
                                      in_r9,  in_r10, in_r11, in_r12, in_r13, in_r14, in_r15};
  for (size_t i = 0; i < COUNT_OF(spinners); i++) expect_survival_in(spinners[i]);
}

CASE(odd_forms_in_a_register) {
  expect_survival_in(as_end_pointer);
  expect_survival_in(as_tagged_pointer);
}

CASE(red_zone) { expect_survival_in(in_red_zone); }

CASE(mmx_and_sse_registers) {
  expect_survival_in(in_mmx);
  expect_survival_in(in_xmm_low);
  expect_survival_in(in_xmm_high);
}

CASE(avx_registers) {
  if (!__builtin_cpu_supports("avx2")) skip_case("the CPU has no AVX2");
  expect_survival_in(in_ymm_high);
}

CASE(avx512_registers) {
  if (!__builtin_cpu_supports("avx512bw")) skip_case("the CPU has no AVX-512");
  expect_survival_in(in_zmm_high);
  expect_survival_in(in_zmm31);
  expect_survival_in(in_mask);
}

static void hold_in_handler(int signal) {
  (void)signal;
  hold_still();
}

CASE(registers_that_a_signal_interrupted) {
  signal(SIGUSR1, hold_in_handler);
  CHECK(pthread_kill(start_spinner(in_xmm_high), SIGUSR1) == 0);
  await_holder();
  expect_survival();
}

// Calls function() while the six pointers at values[] are only in the callee-saved registers.
__attribute__((naked)) static void call_holding(void) {
  __asm__(
      ".irp r, rbx, rbp, r12, r13, r14, r15\n"
      "push %\\r; mov (%rsi), %\\r; movq $0, (%rsi); add $8, %rsi\n"
      ".endr\n"
      "push %rax; call *%rdi; pop %rax\n"
      ".irp r, r15, r14, r13, r12, rbp, rbx; pop %\\r; .endr\n"
      "ret");
}

CASE(registers_of_the_collecting_thread) {
  void* values[6];
  for (size_t i = 0; i < COUNT_OF(values); i++) plant_victim(&values[i]);
  void (*volatile call)(void (*)(void), void**) = (void*)call_holding;
  call(collect_garbage, values);
  check_victims_intact();
  expect_victims_reclaimed();
}
