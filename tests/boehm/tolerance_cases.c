// What Boehm's library does not survive, or does not promise. These run on ours only.
#include <dlfcn.h>
#include <gc/gc_inline.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "helpers.h"

static const struct batch* batch;
static char** slots;
static void in_slot(int index, char* object) { slots[index] = object; }

static NOINLINE void hold_batch(void (*then)(void)) {
  char* on_stack[kBatch];
  slots = on_stack;
  batch = make_batch(in_slot);
  then();
  escape(on_stack);
}

static void check_batch(void) { expect_kept(batch); }
static void check_both_stacks(void) {
  const struct batch* on_first_stack = batch;
  hold_batch(check_batch);
  expect_kept(on_first_stack);
}

enum { kStackSize = 256 << 10 };
static void* other_stack;

static void switch_silently(void) {
  static ucontext_t first, second;
  getcontext(&second);
  second.uc_stack = (stack_t){.ss_sp = other_stack, .ss_size = kStackSize};
  second.uc_link = &first;
  makecontext(&second, check_both_stacks, 0);
  CHECK(swapcontext(&first, &second) == 0);
}

CASE(an_undeclared_coroutine_is_scanned) {
  GC_INIT();
  other_stack = map_memory(kStackSize);
  hold_batch(switch_silently);
  other_stack = GC_malloc_atomic(kStackSize);
  hold_batch(switch_silently);
}

static void on_signal(int signal) {
  CHECK(signal == SIGUSR1);
  check_both_stacks();
}
static void raise_signal(void) { CHECK(raise(SIGUSR1) == 0); }

CASE(an_alternate_stack_is_scanned) {
  GC_INIT();
  CHECK(sigaltstack(&(stack_t){.ss_sp = map_memory(kStackSize), .ss_size = kStackSize}, NULL) == 0);
  CHECK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK},
                  NULL) == 0);
  hold_batch(raise_signal);
}

static struct flag ready, done;
static void wait_for_main(void) {
  set_flag(&ready);
  await_flag(&done);
}
static void* unregistered_thread(void* unused) {
  hold_batch(wait_for_main);
  CHECK(!GC_thread_is_registered());
  return unused;
}

CASE(a_thread_that_allocates_without_registering_is_scanned) {
  GC_INIT();
  const pthread_t thread = start_thread(unregistered_thread, NULL);
  await_flag(&ready);
  expect_kept(batch);
  set_flag(&done);
  join_thread(thread);
  expect_reclaimed(batch);
}

static void must_not_run(void* object, void* data) { fail("%p was finalized (%p)", object, data); }

CASE(freeing_cancels_a_finalizer) {
  GC_INIT();
  for (int count = 0; count < kBatch; ++count) {
    void* object = GC_malloc(kObjectSize);
    GC_register_finalizer(object, must_not_run, NULL, NULL, NULL);
    GC_free(object);
  }
  expect_reclaimed(make_batch(NULL));
}

static void count_call(void* object, void* calls) { *(int*)calls += object != NULL; }

CASE(finalizers_run_before_memory_runs_out) {
  static int calls;
  GC_set_max_heap_size(4 << 20);
  GC_INIT();
  for (int count = 0; count < 5000; ++count) {
    void* object = GC_malloc(10000);
    CHECK(object != NULL);
    GC_register_finalizer(object, count_call, &calls, NULL, NULL);
  }
  CHECK_THAT(calls, >, 4000);
}

static void close_file(void* object, void* data) { CHECK(close(*(int*)object) == 0 && !data); }

CASE(finalizers_close_files_in_time_however_large_the_heap) {
  CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){256, 256}) == 0);
  GC_INIT();
  CHECK(GC_expand_hp(64 << 20));
  for (int count = 0; count < 5000; ++count) {
    int* file = GC_malloc_atomic(sizeof *file);
    CHECK((*file = dup(STDERR_FILENO)) >= 0);
    GC_register_finalizer(file, close_file, NULL, NULL, NULL);
  }
}

static int locks_held, open_events;
static void take_lock(void) { ++locks_held; }
static void release_lock(void) {
  --locks_held;
  GC_push_all_eager(&slots, &slots + 1);
}
static void count_event(GC_EventType event) {
  const bool opens = event == GC_EVENT_START || event == GC_EVENT_MARK_START ||
                     event == GC_EVENT_RECLAIM_START || event == GC_EVENT_PRE_STOP_WORLD ||
                     event == GC_EVENT_PRE_START_WORLD;
  open_events += opens ? 1 : -1;
}
static void watch_pairs(void) {
  GC_set_start_callback(take_lock);
  GC_set_push_other_roots(release_lock);
  GC_set_on_collection_event(count_event);
}

static void* allocate_and_block_signals(void* unused) {
  escape(GC_malloc(10));
  block_signals_for(&ready, 60000);
  return unused;
}

SOAK_CASE(callbacks_pair_when_an_unregistered_thread_never_stops) {
  GC_INIT();
  start_thread(allocate_and_block_signals, NULL);
  await_flag(&ready);
  watch_pairs();
  const GC_word before = GC_get_gc_no();
  GC_gcollect();
  GC_gcollect();
  CHECK(GC_get_gc_no() == before && locks_held == 0 && open_events == 0);
}

static void do_nothing(void) {}
static void* fork_with_signals_blocked(void* unused) {
  sigset_t all;
  sigfillset(&all);
  CHECK(sigprocmask(SIG_BLOCK, &all, NULL) == 0);
  set_flag(&ready);
  await_flag(&done);
  expect_clean_run_in_child(do_nothing);
  sigset_t after;
  CHECK(sigprocmask(SIG_UNBLOCK, &all, &after) == 0 &&
        sigismember(&after, GC_get_suspend_signal()));
  return unused;
}
static void tell_thread(void) { set_flag(&done); }

CASE(a_thread_forks_with_signals_blocked_while_another_collects) {
  const double start = now_ms();
  GC_INIT();
  const pthread_t thread = start_known_thread(fork_with_signals_blocked, NULL);
  await_flag(&ready);
  GC_set_start_callback(tell_thread);
  expect_reclaimed(make_batch(NULL));
  CHECK(pthread_join(thread, NULL) == 0);
  CHECK_THAT(now_ms() - start, <, 60000);  // a stop is given up only after twice that
}

// With no descriptor to spare, a concurrent cycle cannot track writes.
CASE(callbacks_pair_when_a_concurrent_cycle_falls_back) {
  GC_INIT();
  GC_enable_incremental();
  watch_pairs();
  CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
  expect_reclaimed(make_batch(NULL));
  CHECK(locks_held == 0 && open_events == 0);
}

// Since libgc 8.2.4, whose header may not be the system's.
typedef void (*corrector)(void** stack_pointer, void* thread);

static void* corrected_to;
static void correct(void** stack_pointer, void* thread) {
  CHECK((pthread_t)thread == pthread_self() && *stack_pointer != NULL);
  *stack_pointer = corrected_to;
}
static void check_corrected_stack(void) {
  corrected_to = slots;
  ((void (*)(corrector))dlsym(RTLD_DEFAULT, "GC_set_sp_corrector"))(correct);
  CHECK(((corrector(*)(void))dlsym(RTLD_DEFAULT, "GC_get_sp_corrector"))() == correct);
  expect_kept(batch);
  corrected_to = slots + kBatch;
  expect_reclaimed(batch);
}

CASE(a_corrector_says_where_a_stack_starts) {
  GC_INIT();
  hold_batch(check_corrected_stack);
}

static void free_foreign(void) { GC_free(malloc(10)); }
static void unknown_kind(void) { escape(GC_malloc_kind(10, 9)); }
static void push_too_early(void) { GC_push_all(&batch, &batch + 1); }
static void too_many_kinds(void) {
  for (int count = 0; count < 100; ++count) GC_new_kind(GC_new_free_list(), 0, 1, 1);
}
static void uncollectable_custom_kind(void) {
  escape(GC_generic_malloc_uncollectable(8, (int)GC_new_kind(GC_new_free_list(), 0, 1, 1)));
}

static void expect_refusal(void (*body)(void), const char* function) {
  const struct child_outcome outcome = run_in_child(body);
  CHECK(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT);
  if (strstr(outcome.errors, function) == NULL) fail("not named: %s", outcome.errors);
}

CASE(misuse_is_refused_by_name) {
  expect_refusal(free_foreign, "GC_free");
  expect_refusal(unknown_kind, "GC_malloc_kind");
  expect_refusal(push_too_early, "GC_push_all");
  expect_refusal(too_many_kinds, "GC_new_kind");
  expect_refusal(uncollectable_custom_kind, "GC_generic_malloc_uncollectable");
}
