// Threads that start, end, are cancelled, were made by libc, or will not stop.
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#include "scenes.h"

static void* root;

static void hold_for_timer(union sigval unused) {
  (void)unused;
  hold_on_stack();
}

CASE(thread_made_by_a_timer) {
  struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = hold_for_timer};
  const struct itimerspec soon = {.it_value.tv_nsec = 1};
  timer_t timer = NULL;
  CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
  expect_survival();
  CHECK(timer_settime(timer, 0, &soon, NULL) == 0);
  await_holder();
  expect_survival();
}

static int hold_and_return(void* unused) {
  hold_on_stack();
  return unused != NULL;
}

CASE(thread_made_by_c11) {
  thrd_t thread;
  CHECK(thrd_create(&thread, hold_and_return, NULL) == thrd_success);
  await_holder();
  expect_survival();
}

static int hold_given_pointer(void* place) {
  void* local = *(void**)place;
  *(void**)place = NULL;
  escape(&local);
  hold_still();
  escape(&local);
  return 0;
}

// It shares its creator's TLS, so it must not allocate.
CASE(thread_made_by_clone) {
  enum { kSize = 64 << 10 };
  const int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
  plant_victim(&root);
  CHECK(clone(hold_given_pointer, (char*)map_memory(kSize) + kSize, flags, &root) > 0);
  await_holder();
  expect_survival();
}

static void* outlive_main(void* main_thread) {
  join_thread((pthread_t)main_thread);
  expect_root(&root);
  expect_survival_beside(hold_on_stack);
  exit(0);
}

CASE(main_thread_has_exited) {
  start_thread(outlive_main, (void*)pthread_self());
  pthread_exit(NULL);
}

static pthread_barrier_t barrier;

static void* hold_between_barriers(void* unused) {
  void* local = NULL;
  plant_victim(&local);
  pthread_barrier_wait(&barrier);
  pthread_barrier_wait(&barrier);
  escape(&local);
  return unused;
}

CASE(a_thousand_threads) {
  static pthread_t threads[1000];
  CHECK(pthread_barrier_init(&barrier, NULL, COUNT_OF(threads) + 1) == 0);
  for (size_t i = 0; i < COUNT_OF(threads); i++)
    threads[i] = start_thread(hold_between_barriers, NULL);
  pthread_barrier_wait(&barrier);
  expect_survival();
  pthread_barrier_wait(&barrier);
  for (size_t i = 0; i < COUNT_OF(threads); i++) join_thread(threads[i]);
}

static void* pass_through(void* pointer) {
  free(malloc(100));
  return pointer;
}

static void* pass_through_two(void* pointer) {
  return join_thread(start_thread(pass_through, pointer));
}

static NOINLINE pthread_t send_root_off(void) {
  return start_thread(pass_through_two, __atomic_exchange_n(&root, NULL, __ATOMIC_RELAXED));
}

// For most of the time, the victim is only the argument or the result of a thread.
static void relay_root(void) {
  const pthread_t thread = send_root_off();
  wipe_traces();
  root = join_thread(thread);
}

static void start_detached(void) {
  CHECK(pthread_detach(start_thread(pass_through, NULL)) == 0);
  usleep(50);
}

CASE(threads_start_and_end_during_stops) {
  plant_victim(&root);
  start_repeating(relay_root);
  start_repeating(start_detached);
  for (int i = 0; i < 10; i++) expect_survival();
  stop_repeating();
  CHECK_THAT(current_stats().skipped, ==, 0);
}

static void* use_plugin_tls(void* plugin) {
  void** place = ask_plugin(plugin, "place_in_tls");
  CHECK(*place == NULL);
  *place = place;
  pthread_barrier_wait(&barrier);
  return NULL;
}

// glibc keeps the stacks of dead threads, and frees their TLS blocks only when it reuses them.
CASE(cached_stacks_keep_their_tls) {
  pthread_t threads[6];
  void* plugin = open_plugin();
  CHECK(pthread_barrier_init(&barrier, NULL, COUNT_OF(threads)) == 0);
  for (int round = 0; round < 3; round++) {
    for (size_t i = 0; i < COUNT_OF(threads); i++)
      threads[i] = start_thread(use_plugin_tls, plugin);
    for (size_t i = 0; i < COUNT_OF(threads); i++) join_thread(threads[i]);
    expect_survival();
    for (size_t size = 16; size < 4000; size += 8) escape(memset(malloc(size), 0xff, size));
  }
  CHECK_THAT(current_stats().hides_pointers, ==, 0);
}

static void* collect_with_cancellation_pending(void* reached) {
  CHECK(pthread_cancel(pthread_self()) == 0);
  expect_survival();
  set_flag(reached);
  pthread_testcancel();
  return NULL;
}

CASE(collecting_is_no_cancellation_point) {
  struct flag reached = {0};
  CHECK(join_thread(start_thread(collect_with_cancellation_pending, &reached)) == PTHREAD_CANCELED);
  CHECK(flag_is_set(&reached));
}

static void* wait_for_cancellation(void* manner) {
  pthread_cleanup_push(free, malloc(64));
  switch ((uintptr_t)manner % 3) {
    case 0:
      CHECK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL) == 0);
      for (;;) escape(manner);
    case 1:
      for (;;) sleep(100);
    default:
      for (;; pthread_testcancel()) allocate_and_free_some();
  }
  pthread_cleanup_pop(1);
  return NULL;
}

CASE(cancellation_during_stops) {
  plant_victim(&root);
  start_repeating(collect_and_yield);
  for (uintptr_t i = 0; i < 45; i++) {
    const pthread_t thread = start_thread(wait_for_cancellation, (void*)i);
    usleep(i * 10);
    CHECK(pthread_cancel(thread) == 0 && join_thread(thread) == PTHREAD_CANCELED);
  }
  stop_repeating();
  expect_survival();
}

static int hold_in_callback(struct dl_phdr_info* module, size_t size, void* unused) {
  (void)module, (void)size, (void)unused;
  hold_on_stack();
  return 1;
}

static void hold_with_locks_of_libc(void) {
  flockfile(stdout);
  flockfile(stderr);
  dl_iterate_phdr(hold_in_callback, NULL);
  funlockfile(stderr);
  funlockfile(stdout);
}

CASE(stopped_thread_holds_locks_of_libc) { expect_survival_beside(hold_with_locks_of_libc); }

static void hold_and_refuse_to_stop(void) {
  const uint64_t all = UINT64_MAX;
  uint64_t before = 0;
  CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, &before, sizeof all) == 0);
  hold_on_stack();
  CHECK(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof all) == 0);
}

// A collection that waited for the holder would never end.
static void expect_skips_until_let_go(void (*holder)(void)) {
  const pthread_t thread = start_holder(holder);
  CHECK(!expect_no_loss());
  CHECK(current_stats().skipped > 0 && current_stats().reclaimed_bytes == 0);
  let_go();
  join_thread(thread);
  forget_victims();
  expect_survival();
}

CASE(thread_that_blocks_even_the_stop_signal) {
  expect_skips_until_let_go(hold_and_refuse_to_stop);
}

static void hold_while_suspended(void) {
  enum { kSize = 64 << 10 };
  plant_victim(&root);
  char* stack = map_memory(kSize);
  expect_clean_exit(clone(hold_given_pointer, stack + kSize, CLONE_VM | CLONE_VFORK, &root));
}

CASE(thread_suspended_by_vfork) { expect_skips_until_let_go(hold_while_suspended); }

static void exit_while_busy(void) {
  start_repeating(collect_and_yield);
  start_repeating(allocate_and_free_some);
}

CASE(exit_during_a_collection) {
  for (int i = 0; i < 8; i++) expect_clean_run_in_child(exit_while_busy);
}
