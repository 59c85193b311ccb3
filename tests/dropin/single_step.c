// A collection at every instruction of malloc and free.
//
// The trap flag counts instructions. At the chosen one, the trap's handler has another thread
// collect, and returns once the stop signal is pending, so that the stop lands exactly there.
#include <malloc.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include "support/survival.h"

enum { kTrapFlag = 0x100, kStopSignal = 33, kFollowers = 600, kMaxWaitMs = 200 };

static sem_t wanted, finished;
static long traps_to_go;
static long exact_stops;
static bool by_pacer;
static bool trims_instead;

static void* collect_on_demand(void* unused) {
  while (sem_wait(&wanted) == 0) {
    if (trims_instead) {
      malloc_trim(0);
    } else if (by_pacer) {
      leak_until_collected(1);
    } else {
      collect_now();
    }
    sem_post(&finished);
  }
  return unused;
}

static bool is_stop_pending(void) {
  uint64_t pending = 0;
  syscall(SYS_rt_sigpending, &pending, sizeof pending);
  return (pending >> (kStopSignal - 1) & 1) != 0;
}

// A slow path may hold a lock that the collector needs first, so the wait has an end.
static void on_trap(int signal, siginfo_t* info, void* context) {
  (void)signal, (void)info;
  if (--traps_to_go > 0) return;
  ((ucontext_t*)context)->uc_mcontext.gregs[REG_EFL] &= ~kTrapFlag;
  sem_post(&wanted);
  for (const double start = now_ms(); !is_stop_pending() && now_ms() - start < kMaxWaitMs;) {
    syscall(SYS_sched_yield);
  }
  exact_stops += is_stop_pending();
}

// Returns function(first, second), which runs with the trap flag set.
__attribute__((naked)) static void call_stepping(void) {
  __asm__(
      "push %rax; pushf; orq $0x100, (%rsp); popf; call *%rdx\n"
      "pushf; andq $~0x100, (%rsp); popf; pop %rcx; ret");
}

static void* step_through(void* function, uintptr_t first, uintptr_t second) {
  void* (*volatile call)(uintptr_t, uintptr_t, void*) = (void*)call_stepping;
  return call(first, second, function);
}

// Each of these makes one call while stepping, and returns a live block if it has one.
static void* step_malloc(size_t size) { return step_through(malloc, size, 0); }
static void* step_calloc(size_t size) { return step_through(calloc, 1, size); }

static void* step_free(size_t size) {
  step_through(free, (uintptr_t)malloc(size), 0);
  return NULL;
}

static void* step_realloc(size_t size) {
  void* block = malloc(size / 2);
  plant_victim(block);
  return step_through(realloc, (uintptr_t)block, size);
}

// No slot may be handed out twice, or be free while the program holds it.
static void expect_sound_heap(size_t* held, size_t size) {
  size_t* followers[kFollowers];
  const size_t count = size < 65536 ? kFollowers : 8;  // more than a thread caches
  check_victims_intact();
  forget_victims();
  if (held) held[1] = SIZE_MAX;
  for (size_t i = 0; i < count; i++) (followers[i] = malloc(size))[1] = i;
  CHECK(!held || (is_allocated(hide(held)) && held[1] == SIZE_MAX));
  for (size_t i = 0; i < count; i++) {
    CHECK(is_allocated(hide(followers[i])) && followers[i][1] == i);
    if (i % 8 != 0) free(followers[i]);
  }
  free(held);
  CHECK_THAT(current_stats().hides_pointers, ==, 0);
}

// `prepare` puts the thread's cache in the state that leads to the path under test.
static void collect_at_every_instruction(void* (*step)(size_t), void (*prepare)(size_t),
                                         size_t size) {
  long instruction = 1;
  for (exact_stops = 0;; instruction++) {
    prepare(size);
    wipe_traces();
    traps_to_go = instruction;
    size_t* held = step(size);
    if (traps_to_go > 0) break;
    while (sem_wait(&finished) != 0) continue;
    expect_sound_heap(held, size);
  }
  printf("%ld instructions, %ld exact stops\n", instruction - 1, exact_stops);
  CHECK_THAT(exact_stops, >=, 10);
}

static void start_collector(void) {
  struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO};
  memset(&action.sa_mask, 0xff, sizeof action.sa_mask);  // sigfillset leaves out the stop signal
  CHECK(sigaction(SIGTRAP, &action, NULL) == 0);
  CHECK(sem_init(&wanted, 0, 0) == 0 && sem_init(&finished, 0, 0) == 0);
  start_thread(collect_on_demand, NULL);
}

static void warm_cache(size_t size) {
  void* blocks[] = {malloc(size), malloc(size), malloc(size / 2)};
  for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
}

static void cover_fast_path(void* (*step)(size_t)) {
  start_collector();
  for (int manner = 0; manner < 2; manner++) {
    by_pacer = manner == 1;
    collect_at_every_instruction(step, warm_cache, by_pacer ? 48 : 1500);
  }
  CHECK(current_stats().skipped == 0 && current_stats().reclaimed_bytes > 0);
}

CASE(malloc_fast_path) { cover_fast_path(step_malloc); }
CASE(free_fast_path) { cover_fast_path(step_free); }
SOAK_CASE(calloc_fast_path) { cover_fast_path(step_calloc); }
SOAK_CASE(realloc_fast_path) { cover_fast_path(step_realloc); }

// Trimming takes the thread's bins away, and the pages of the slot that it is about to pop.
CASE(trim_in_the_fast_paths) {
  trims_instead = true;
  start_collector();
  collect_at_every_instruction(step_malloc, warm_cache, 12000);
  collect_at_every_instruction(step_free, warm_cache, 12000);
}

static void leave_cache_alone(size_t size) { (void)size; }

// Not realloc, whose copy can trap once for each byte.
SOAK_CASE(paths_of_large_blocks) {
  void* (*const steps[])(size_t) = {step_malloc, step_free};
  start_collector();
  for (size_t i = 0; i < COUNT_OF(steps); i++) {
    collect_at_every_instruction(steps[i], leave_cache_alone, 100000);
  }
}
