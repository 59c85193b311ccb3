// Fibers, alternate signal stacks, and threads on stacks that the program supplies.
#include <limits.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include "scenes.h"

enum { kStackSize = 64 << 10 };

static _Alignas(16) char static_stack[kStackSize];
static ucontext_t home, fiber;

static void run_fiber(void* stack, void (*body)(void)) {
  CHECK(getcontext(&fiber) == 0);
  fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = kStackSize};
  fiber.uc_link = &home;
  makecontext(&fiber, body, 0);
  CHECK(swapcontext(&home, &fiber) == 0);
}

// Switches stacks as coroutine libraries do, with no call to libc.
__attribute__((naked)) static void switch_and_call(void) {
  __asm__("push %rbx; mov %rsp, %rbx; mov %rdi, %rsp; call *%rsi; mov %rbx, %rsp; pop %rbx; ret");
}

static void run_by_hand(void* stack, void (*body)(void)) {
  void (*volatile call)(void*, void (*)(void)) = (void*)switch_and_call;
  call((char*)stack + kStackSize, body);
}

// The tables of this small function do not say that it leaves its stack.
static NOINLINE void borrow_stack(void* top, void (*body)(void)) {
  __asm__ volatile("xchg %0, %%rsp; push %0; push %0; call *%1; pop %%rax; pop %%rsp"
                   : "+D"(top), "+S"(body)
                   :
                   : "rax", "rbx", "rbp", "rcx", "rdx", "r8", "r9", "r10", "r11", "r12", "r13",
                     "memory", "cc");
}

static void* volatile large_block;
static NOINLINE void allocate_large_block(void) { large_block = malloc(1 << 20); }

static void* allocate_under_a_guard(void* unused) {
  char* const stack = map_memory(2 * kStackSize);
  // What is above the stack can be read at first, which must not be remembered.
  borrow_stack(stack + kStackSize, allocate_large_block);
  CHECK(mprotect(stack + kStackSize, kStackSize, PROT_NONE) == 0);
  large_block = NULL;
  borrow_stack(stack + kStackSize, allocate_large_block);
  CHECK(large_block);
  return unused;
}

CASE(malloc_reads_nothing_above_a_borrowed_stack) {
  allocate_under_a_guard(NULL);
  join_thread(start_thread(allocate_under_a_guard, NULL));
}

static void (*handler_body)(void);
static void run_handler_body(int signal) {
  (void)signal;
  handler_body();
}

static int (*set_stack)(const stack_t*, stack_t*) = sigaltstack;
static int raw_sigaltstack(const stack_t* stack, stack_t* old) {
  return (int)syscall(SYS_sigaltstack, stack, old);
}

static void run_handler_with(void* stack, void (*body)(void), int flags) {
  const stack_t alternate = {stack, flags, kStackSize}, none = {.ss_flags = SS_DISABLE};
  const struct sigaction action = {.sa_handler = run_handler_body, .sa_flags = SA_ONSTACK};
  handler_body = body;
  CHECK(set_stack(&alternate, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
  CHECK(raise(SIGUSR1) == 0 && sigaltstack(&none, NULL) == 0);
}

static void run_handler(void* stack, void (*body)(void)) { run_handler_with(stack, body, 0); }

static void run_disarming_handler(void* stack, void (*body)(void)) {
  run_handler_with(stack, body, INT_MIN /* SS_AUTODISARM */);
}

static void (*runner)(void*, void (*)(void));

// The frames that hold the victim lie below `stack` if that is an array in the caller's frame.
static NOINLINE void run_while_holding(void* stack, void (*body)(void)) {
  void* local = NULL;
  plant_victim(&local);
  runner(stack, body);
  escape(&local);
  forget_victims();
}

static void collect_while_holding(void) {
  void* local = NULL;
  plant_victim(&local);
  expect_survival();
  escape(&local);
}

enum { kMapped, kFromMalloc, kStatic, kInFrame, kStackSorts };
static int stack_sort;

static void run_on_stack_of_sort(void (*body)(void)) {
  _Alignas(16) char in_frame[kStackSize];
  void* const stacks[] = {map_memory(kStackSize), malloc(kStackSize), static_stack, in_frame};
  run_while_holding(stacks[stack_sort], body);
}

static void hold_on_other_stack(void) { run_on_stack_of_sort(hold_on_stack); }

// Victims are on both stacks. First this thread collects on the new stack; then another is on one.
static void expect_both_stacks_scanned(void (*how)(void*, void (*)(void))) {
  runner = how;
  for (stack_sort = 0; stack_sort < kStackSorts; stack_sort++) {
    // msgc_collect cannot know that live frames lie below the stack pointer; see docs/safety.md.
    if (stack_sort == kInFrame && how == run_by_hand) collect_by_leaking();
    run_on_stack_of_sort(collect_while_holding);
    expect_survival_beside(hold_on_other_stack);
  }
}

CASE(running_fibers) { expect_both_stacks_scanned(run_fiber); }
CASE(stacks_switched_by_hand) {
  restart_with_options("leaks=eager");
  expect_both_stacks_scanned(run_by_hand);
}
CASE(handlers_on_alternate_stacks) { expect_both_stacks_scanned(run_handler); }
CASE(handlers_on_disarmed_stacks) { expect_both_stacks_scanned(run_disarming_handler); }

CASE(handlers_on_stacks_disarmed_through_syscall) {
  set_stack = raw_sigaltstack;
  expect_both_stacks_scanned(run_disarming_handler);
}

static void park_holding(void) {
  void* local = NULL;
  plant_victim(&local);
  CHECK(swapcontext(&fiber, &home) == 0);
  escape(&local);
}

CASE(parked_fibers) {
  char in_frame[kStackSize];
  void* const stacks[] = {in_frame, map_memory(kStackSize), malloc(kStackSize), static_stack};
  for (size_t i = 0; i < COUNT_OF(stacks); i++) run_fiber(stacks[i], park_holding);
  expect_survival();
  escape(stacks);
}

CASE(parked_fibers_on_both_sides_of_a_running_one) {
  char* pool = map_memory(3 * kStackSize);
  run_fiber(pool, park_holding);
  run_fiber(pool + 2 * kStackSize, park_holding);
  run_fiber(pool + kStackSize, expect_survival);
}

static jmp_buf parked, back;

static void park_in_jmp_buf(void) {
  void* local = NULL;
  plant_victim(&local);
  if (!_setjmp(parked)) _longjmp(back, 1);
  escape(&local);
}

static NOINLINE void start_on_lost_stack(void) { run_by_hand(malloc(kStackSize), park_in_jmp_buf); }

CASE(stack_known_only_to_a_jmp_buf) {
  if (!_setjmp(back)) start_on_lost_stack();
  expect_survival();
}

static NOINLINE void park_far_below(void) {
  char room[4 * kStackSize];
  escape(room);
  run_while_holding(NULL, NULL);
}

static void park_here(void* unused, void (*body)(void)) {
  (void)unused, (void)body;
  if (!_setjmp(parked)) _longjmp(back, 1);
}

// Coroutines made of setjmp alone carve their stacks out of the thread's own.
CASE(coroutine_parked_below_the_stack_pointer) {
  restart_with_options("leaks=eager");
  collect_by_leaking();
  runner = park_here;
  if (!_setjmp(back)) park_far_below();
  expect_survival();
}

static NOINLINE void install_lost_alternate_stack(void) {
  const stack_t alternate = {.ss_sp = malloc(kStackSize), .ss_size = kStackSize};
  plant_victim(alternate.ss_sp);
  CHECK(sigaltstack(&alternate, NULL) == 0);
}

static void hold_in_alternate_stack(void) {
  install_lost_alternate_stack();
  hold_still();
}

CASE(alternate_stack_known_only_to_the_kernel) {
  install_lost_alternate_stack();
  expect_survival_beside(hold_in_alternate_stack);
}

// The old MINSIGSTKSZ, which is too small for a signal frame on a CPU with wide vectors.
static void hold_with_tiny_alternate_stack(void) {
  char* memory = map_memory(8192);
  const stack_t alternate = {.ss_sp = memory + 4096, .ss_size = 2048};
  CHECK(mprotect(memory, 4096, PROT_NONE) == 0);
  if (sigaltstack(&alternate, NULL) != 0) skip_case("the kernel refuses so small a stack");
  hold_on_stack();
}

CASE(alternate_stack_too_small_for_a_signal) {
  expect_survival_beside(hold_with_tiny_alternate_stack);
}

static void* hold_in_thread(void* unused) {
  hold_on_stack();
  return unused;
}

static NOINLINE void start_thread_on_lost_stack(void) {
  pthread_attr_t attributes;
  pthread_t thread;
  CHECK(pthread_attr_init(&attributes) == 0);
  CHECK(pthread_attr_setstack(&attributes, malloc(kStackSize), kStackSize) == 0);
  CHECK(pthread_create(&thread, &attributes, hold_in_thread, NULL) == 0);
}

CASE(thread_on_a_stack_from_malloc) {
  start_thread_on_lost_stack();
  await_holder();
  expect_survival();
}

static void* leak_on_small_stack(void* unused) {
  leak_until_collected(3);
  return unused;
}

CASE(collecting_on_the_smallest_stack) {
  restart_with_options("leaks=eager");
  pthread_attr_t attributes;
  pthread_t thread;
  plant_victim(static_stack);
  CHECK(pthread_attr_init(&attributes) == 0);
  CHECK(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN) == 0);
  CHECK(pthread_create(&thread, &attributes, leak_on_small_stack, NULL) == 0);
  join_thread(thread);
  CHECK_THAT(current_stats().reclaimed_bytes, >, 0);
  check_victims_intact();
}
