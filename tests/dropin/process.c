// The process changes around the collector: privileges, descriptors, /proc and resource limits.
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "scenes.h"

enum { kMiB = 1 << 20, kNobody = 65534 };

static void* root;

static void expect_full_service(void) {
  char* reservation = map_memory((size_t)64 << 30);
  char* hidden_page = map_memory(4096);
  plant_victim(reservation + ((size_t)40 << 30));
  plant_victim(hidden_page);
  CHECK(mprotect(hidden_page, 4096, PROT_NONE) == 0);
  expect_survival_beside(hold_on_stack);
  expect_root(&root);
}

// The kernel gives such a process's files in /proc to root.
CASE(privileges_are_dropped) {
  expect_survival();
  if (setgid(kNobody) != 0 || setuid(kNobody) != 0) CHECK(prctl(PR_SET_DUMPABLE, 0) == 0);
  expect_full_service();
}

static void set_limit(int resource, rlim_t value) {
  struct rlimit limit;
  CHECK(getrlimit(resource, &limit) == 0);
  if (value > limit.rlim_max) skip_case("the hard limit is too low");
  limit.rlim_cur = value;
  CHECK(setrlimit(resource, &limit) == 0);
}

CASE(no_more_threads_can_be_made) {
  restart_with_options("markers=4");
  if (getuid() == 0 && setuid(kNobody) != 0) skip_case("root is exempt from the limit");
  set_limit(RLIMIT_NPROC, 0);
  build_list(&root, 1000000);
  expect_survival();
}

CASE(every_descriptor_is_closed_and_reused) {
  expect_survival();
  const int errors = fcntl(STDERR_FILENO, F_DUPFD, 100);
  CHECK(close_range(0, errors - 1, 0) == 0 && close_range(errors + 1, ~0U, 0) == 0);
  expect_survival();
  const int file = temporary_file(0);
  CHECK_THAT(file, ==, 0);
  for (int number = 1; number < 50; number++) CHECK_THAT(dup(file), ==, number);
  CHECK(dup2(errors, STDERR_FILENO) == STDERR_FILENO);
  expect_full_service();
  for (int number = 3; number < 50; number++) CHECK_THAT(lseek(number, 0, SEEK_END), ==, 0);
}

static void use_a_descriptor(void) {
  const int file = open("/dev/zero", O_RDONLY);
  char byte = 1;
  CHECK(read(file, &byte, 1) == 1 && byte == 0 && close(file) == 0);
}

CASE(no_descriptor_is_kept_or_disturbed) {
  CHECK(close_range(3, ~0U, 0) == 0);
  start_repeating(use_a_descriptor);
  for (int i = 0; i < 10; i++) expect_survival();
  stop_repeating();
  for (int number = 3; number < 1024; number++) CHECK(fcntl(number, F_GETFD) < 0);
}

CASE(descriptors_are_exhausted) {
  start_holder(hold_on_stack);
  set_limit(RLIMIT_NOFILE, 32);
  while (dup(STDERR_FILENO) >= 0) continue;
  for (int number = 31; number > 26; number--) {
    expect_survival();
    CHECK(close(number) == 0);
  }
  expect_survival();
}

static void enter_own_user_namespace(int other_namespaces) {
  if (unshare(CLONE_NEWUSER | other_namespaces) != 0) skip_case("namespaces are not allowed");
}

CASE(proc_is_gone_and_comes_back) {
  char empty[] = "/tmp/msgc-empty-XXXXXX";
  const int old_root = open("/", O_RDONLY);
  expect_survival();
  CHECK(mkdtemp(empty) && chdir(empty) == 0 && rmdir(empty) == 0);
  if (chroot(".") != 0) {
    enter_own_user_namespace(0);
    CHECK(chroot(".") == 0);
  }
  plant_victim(map_memory(4096));
  start_holder(hold_on_stack);
  CHECK(expect_no_loss() || current_stats().skipped > 0);
  CHECK(fchdir(old_root) == 0 && chroot(".") == 0);
  expect_survival();
}

static void collect_in_new_namespace(void) {
  start_holder(hold_on_stack);
  CHECK(expect_no_loss() || current_stats().skipped > 0);
}

CASE(proc_belongs_to_another_pid_namespace) {
  enter_own_user_namespace(CLONE_NEWPID);
  expect_clean_run_in_child(collect_in_new_namespace);
}

// The kernel refuses this to a process with a second thread.
CASE(unshare_works_after_parallel_marking) {
  restart_with_options("markers=4");
  build_list(&root, 1000000);
  expect_survival();
  CHECK(unshare(CLONE_VM) == 0 || errno == EPERM);
  expect_survival();
}

static void leak_far_beyond_the_limit(void) {
  plant_victim(&root);
  for (size_t i = 0; i < 6000; i++) {  // 1.2 GB
    void* block = malloc(i % 20 == 0 ? 4 * kMiB : 10 * i % 9000);
    CHECK(block);
  }
  expect_survival_beside(hold_on_stack);
}

// The rule of evidence may keep 32 MiB of garbage, and the limit has to allow for that.
static void start_under_limit(int resource, bool eager) {
  set_limit(resource, (eager ? 64 : 96) * kMiB);
  restart_with_options(eager ? "leaks=eager" : "");
  leak_far_beyond_the_limit();
}

CASE(address_space_is_limited_from_the_start) { start_under_limit(RLIMIT_AS, false); }
CASE(address_space_is_tighter_under_the_eager_rule) { start_under_limit(RLIMIT_AS, true); }

CASE(address_space_is_limited_later) {
  expect_survival();
  set_limit(RLIMIT_AS, 100 * kMiB);
  leak_far_beyond_the_limit();
}

CASE(data_segment_is_limited) { start_under_limit(RLIMIT_DATA, false); }
CASE(data_segment_is_tighter_under_the_eager_rule) { start_under_limit(RLIMIT_DATA, true); }

static NOINLINE size_t fill_address_space(size_t size) {
  size_t total = 0;
  for (void** block; (block = malloc(size)); total += size) {
    *block = root;
    root = block;
  }
  CHECK_THAT(errno, ==, ENOMEM);
  return total;
}

static NOINLINE void free_what_was_filled(void) {
  while (root) {
    void* block = root;
    root = *(void**)block;
    free(block);
  }
}

CASE(most_of_a_limited_address_space_can_be_used) {
  set_limit(RLIMIT_AS, 128 * kMiB);
  restart_with_options("");
  for (size_t size = 2048; size < 2 * kMiB; size *= 512) {
    CHECK_THAT(fill_address_space(size), >, 96 * kMiB);
    free_what_was_filled();
  }
}

// As on glibc, which unmaps a large block when it is freed.
CASE(freed_address_space_serves_the_programs_mappings) {
  set_limit(RLIMIT_AS, 256 * kMiB);
  restart_with_options("");
  root = malloc(180 * kMiB);
  CHECK(root);
  free(root);
  escape(map_memory(180 * kMiB));
}

CASE(other_layouts_of_the_address_space) {
  set_limit(RLIMIT_STACK, RLIM_INFINITY);
  personality(ADDR_NO_RANDOMIZE);
  restart_with_options("");
  expect_full_service();
}

CASE(all_memory_is_locked) {
  if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0) skip_case("memory cannot be locked");
  if (getuid() != 0) skip_case("the limit on locked memory applies");
  plant_victim(&root);
  leak_until_collected(4);
  expect_survival();
  CHECK_THAT(process_status("VmRSS"), <, 64 << 10);
  for (int i = 0; i < 20; i++) CHECK(((char*)memset(calloc(1, kMiB), 1, kMiB - 1))[kMiB - 1] == 0);
}
