// fork and its relatives, while other threads allocate and collect.
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

static void* root;
static char* const kTrue[] = {"/bin/true", NULL};

static void repeat_while_busy(void (*step)(void), int times) {
  plant_victim(&root);
  start_repeating(allocate_and_free_some);
  start_repeating(collect_and_yield);
  for (int i = 0; i < times; i++) step();
  stop_repeating();
  expect_survival();
}

static void work_as_child(void) {
  allocate_and_free_some();
  expect_survival_beside(hold_on_stack);
}

static void fork_worker(void) { expect_clean_run_in_child(work_as_child); }

CASE(fork_while_others_allocate_and_collect) { repeat_while_busy(fork_worker, 10); }

CASE(fork_from_two_threads_at_once) {
  start_repeating(fork_worker);
  repeat_while_busy(fork_worker, 3);
}

static void fork_again(void) {
  expect_survival();
  fork_worker();
}

CASE(child_of_a_child) {
  plant_victim(&root);
  expect_clean_run_in_child(fork_again);
}

// The child has no such thread, but it may have been given pointers into that thread's stack.
CASE(stack_of_a_thread_that_the_child_lacks) {
  start_holder(hold_on_stack);
  expect_clean_run_in_child(expect_survival);
}

CASE(fork_handlers_may_allocate_and_collect) {
  CHECK(pthread_atfork(allocate_and_free_some, collect_garbage, allocate_and_free_some) == 0);
  repeat_while_busy(fork_worker, 3);
}

// msgc cannot trust its locks in such a child of a process with threads, so it skips collections
// there.
static void expect_no_loss_in(pid_t child) {
  if (child == 0) {
    for (int i = 0; i < 100; i++) allocate_and_free_some();
    collect_now();
    check_victims_intact();
    CHECK_THAT(current_stats().skipped, >, 0);
    _exit(0);
  }
  expect_clean_exit(child);
}

static void expect_survival_in(pid_t child) {
  if (child == 0) {
    expect_survival();
    _exit(0);
  }
  expect_clean_exit(child);
}

static void* do_nothing(void* unused) { return unused; }

CASE(forks_that_run_no_handlers) {
  plant_victim(&root);
  expect_survival();
  expect_survival_in(_Fork());
  expect_survival_in((pid_t)syscall(SYS_fork));
  CHECK(pthread_join(start_thread(do_nothing, NULL), NULL) == 0);
  expect_no_loss_in(_Fork());
  expect_no_loss_in((pid_t)syscall(SYS_fork));
}

static void vfork_and_exec(void) {
  const pid_t child = vfork();
  if (child == 0) {
    execv(kTrue[0], kTrue);
    _exit(1);
  }
  expect_clean_exit(child);
}

CASE(vfork_during_collections) { repeat_while_busy(vfork_and_exec, 15); }

// Shells do this, although POSIX forbids it.
static void vfork_and_leak(void) {
  const pid_t child = vfork();
  if (child == 0) {
    for (int i = 0; i < 1500; i++) escape(malloc(16000));
    _exit(0);
  }
  expect_clean_exit(child);
}

CASE(child_of_vfork_allocates) {
  start_holder(hold_on_stack);
  vfork_and_leak();
  repeat_while_busy(vfork_and_leak, 2);
}

static void spawn_in_every_way(void) {
  pid_t child = 0;
  char line[16] = "";
  CHECK(posix_spawn(&child, kTrue[0], NULL, NULL, kTrue, environ) == 0);
  expect_clean_exit(child);
  CHECK_THAT(system("exit 3"), ==, 3 << 8);
  FILE* pipe = popen("echo spawned", "r");
  CHECK(pipe && fgets(line, sizeof line, pipe) && pclose(pipe) == 0);
  CHECK(strcmp(line, "spawned\n") == 0);
}

CASE(posix_spawn_system_and_popen_during_collections) { repeat_while_busy(spawn_in_every_way, 5); }

// A stop signal still pending at exec would kill the new program.
static void exec_while_busy(void) {
  start_repeating(collect_now);
  execve(kTrue[0], kTrue, (char*[]){NULL});
  fail("exec failed");
}

CASE(exec_during_a_collection) {
  for (int i = 0; i < 30; i++) expect_clean_run_in_child(exec_while_busy);
}

CASE(small_program_gets_no_children_or_threads) {
  build_list(&root, 1000000);
  expect_survival();
  collect_now();
  CHECK(waitpid(-1, NULL, __WALL | WNOHANG) == -1 && errno == ECHILD);
  CHECK_THAT(process_status("Threads"), ==, 1);
}
