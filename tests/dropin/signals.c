// The program's use of signals does not hinder collection, and collection does not disturb it.
#include <errno.h>
#include <fenv.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

static void* root;

static sigset_t block_all_signals(void) {
  sigset_t all;
  sigfillset(&all);
  CHECK(pthread_sigmask(SIG_BLOCK, &all, NULL) == 0);
  return all;
}

CASE(every_thread_blocks_every_signal) {
  sigset_t pending = {0};
  block_all_signals();
  expect_survival_beside(hold_on_stack);
  CHECK(sigpending(&pending) == 0 && sigisemptyset(&pending));
}

static void* wait_by_sigwait(void* all) {
  int signal = 0;
  CHECK(sigwait(all, &signal) == 0);
  return (void*)(intptr_t)signal;
}

static void* wait_by_signalfd(void* all) {
  struct signalfd_siginfo info;
  CHECK(read(signalfd(-1, all, 0), &info, sizeof info) == sizeof info);
  return (void*)(intptr_t)info.ssi_signo;
}

CASE(threads_that_wait_for_any_signal_see_none_of_ours) {
  sigset_t all = block_all_signals();
  const pthread_t threads[] = {start_thread(wait_by_sigwait, &all),
                               start_thread(wait_by_signalfd, &all)};
  usleep(2000);
  expect_root(&root);
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    CHECK(pthread_kill(threads[i], SIGUSR2) == 0);
    CHECK_THAT((intptr_t)join_thread(threads[i]), ==, SIGUSR2);
  }
}

static void refuse_signal(int signal) { fail("the program saw signal %d", signal); }

CASE(every_handler_is_reset_ignored_or_taken) {
  const sighandler_t handlers[] = {SIG_DFL, SIG_IGN, refuse_signal};
  expect_survival_beside(hold_on_stack);
  for (size_t i = 0; i < COUNT_OF(handlers); i++) {
    for (int number = 1; number <= SIGRTMAX; number++) signal(number, handlers[i]);
    expect_survival_beside(hold_on_stack);
  }
}

CASE(handlers_are_reset_by_raw_system_calls) {
  const uint64_t default_action[4] = {0};
  expect_survival_beside(hold_on_stack);
  for (int number = 1; number <= 64; number++) {
    syscall(SYS_rt_sigaction, number, default_action, NULL, 8L);
  }
  expect_survival_beside(hold_on_stack);
}

struct thread_state {
  sigset_t mask;
  sighandler_t handlers[NSIG];
  stack_t alternate;
  int rounding;
};

static void read_state(struct thread_state* state) {
  memset(state, 0, sizeof *state);
  CHECK(pthread_sigmask(SIG_BLOCK, NULL, &state->mask) == 0);
  for (int number = 1; number < NSIG; number++) {
    struct sigaction action;
    if (sigaction(number, NULL, &action) == 0) state->handlers[number] = action.sa_handler;
  }
  CHECK(sigaltstack(NULL, &state->alternate) == 0);
  state->rounding = fegetround();
}

static void expect_state_kept_by(void (*activity)(void)) {
  struct thread_state before, after;
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, SIGHUP);
  CHECK(pthread_sigmask(SIG_BLOCK, &one, NULL) == 0 && fesetround(FE_UPWARD) == 0);
  read_state(&before);
  activity();
  read_state(&after);
  CHECK(memcmp((char*)&before, (char*)&after, sizeof before) == 0);
}

static void hold_and_compare_state(void) { expect_state_kept_by(hold_on_stack); }
static void collect_beside_holder(void) { expect_survival_beside(hold_and_compare_state); }

CASE(masks_and_handlers_are_left_alone) { expect_state_kept_by(collect_beside_holder); }

CASE(floating_point_traps_are_not_sprung) {
  CHECK(feenableexcept(FE_ALL_EXCEPT) != -1);
  expect_survival_beside(hold_on_stack);
  leak_until_collected(3);
}

static void keep_errno(void) {
  errno = EDOM;
  for (int i = 0; i < 1000; i++) free(malloc(i * 40));
  escape(malloc(3000));
  CHECK_THAT(errno, ==, EDOM);
}

CASE(stops_leave_errno_alone) {
  start_repeating(keep_errno);
  for (int i = 0; i < 5; i++) expect_survival();
  stop_repeating();
}

// Carries the victim between the two ends of static data, against the direction of any scan.
static void* ends[1 << 16];
static int handled;

static void move_victim(int signal) {
  static bool busy;
  (void)signal;
  if (__atomic_exchange_n(&busy, true, __ATOMIC_ACQUIRE)) return;
  void* first = ends[0];
  ends[0] = ends[COUNT_OF(ends) - 1];
  ends[COUNT_OF(ends) - 1] = first;
  handled++;
  __atomic_store_n(&busy, false, __ATOMIC_RELEASE);
}

CASE(handlers_move_pointers_under_a_storm_of_signals) {
  const struct itimerval often = {{0, 100}, {0, 100}};
  memset(ends, 1, sizeof ends);
  plant_victim(ends);
  signal(SIGALRM, move_victim);
  start_repeating(allocate_and_free_some);
  CHECK(setitimer(ITIMER_REAL, &often, NULL) == 0);
  for (int i = 0; i < 8; i++) expect_survival();
  stop_repeating();
  CHECK_THAT(handled, >, 0);
}

static void count_signal(int signal) {
  (void)signal;
  __atomic_fetch_add(&handled, 1, __ATOMIC_RELAXED);
}

CASE(no_queued_signal_is_lost) {
  enum { kSignals = 500 };
  signal(SIGRTMIN, count_signal);
  start_repeating(collect_and_yield);
  for (int i = 0; i < kSignals; i++) CHECK(sigqueue(getpid(), SIGRTMIN, (union sigval){0}) == 0);
  stop_repeating();
  CHECK_THAT(handled, ==, kSignals);
}

// glibc sends every thread the same signal that msgc does.
CASE(setuid_reaches_every_thread_during_stops) {
  plant_victim(&root);
  start_repeating(collect_and_yield);
  start_repeating(allocate_and_free_some);
  for (int i = 0; i < 30; i++) CHECK(setuid(getuid()) == 0);
  stop_repeating();
  expect_survival();
}

CASE(no_signal_can_be_queued) {
  const struct rlimit none = {0, 0};
  CHECK(setrlimit(RLIMIT_SIGPENDING, &none) == 0);
  plant_victim(&root);
  start_repeating(allocate_and_free_some);
  expect_no_loss();
  stop_repeating();
  expect_survival();
}

CASE(process_is_suspended_and_continued) {
  skip_on_gvisor("it can leave a parent untold that its child has stopped");
  const pid_t child = fork();
  if (child == 0) {
    plant_victim(&root);
    start_repeating(allocate_and_free_some);
    for (int i = 0; i < 8; i++) expect_survival();
    _exit(0);
  }
  int status = 0;
  do {
    CHECK(kill(child, SIGCONT) == 0 && usleep(1000) == 0 && kill(child, SIGSTOP) == 0);
    CHECK(waitpid(child, &status, WUNTRACED) == child);
  } while (WIFSTOPPED(status));
  CHECK_THAT(status, ==, 0);
}
