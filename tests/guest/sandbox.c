// A seccomp filter of the program's never punishes a system call of ours.

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

enum route { kByPrctl, kBySyscall, kOnAllThreads, kInline };

// The calls in `numbers` get the action `listed`, and all others `otherwise`.
static void install(enum route route, const int* numbers, size_t count, uint32_t listed,
                    uint32_t otherwise) {
  struct sock_filter steps[64] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)};
  for (size_t i = 0; i < count; i++) {
    steps[1 + i] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ, numbers[i], count - i, 0);
  }
  steps[count + 1] = (struct sock_filter)BPF_STMT(BPF_RET, otherwise);
  steps[count + 2] = (struct sock_filter)BPF_STMT(BPF_RET, listed);
  const struct sock_fprog filter = {count + 3, steps};
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  const long flags = route == kOnAllThreads ? SECCOMP_FILTER_FLAG_TSYNC : 0;
  const long result = route == kByPrctl ? prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)
                      : route == kInline
                          ? inline_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, (long)&filter)
                          : syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &filter);
  CHECK_THAT(result, ==, 0);
}

static void leak(int mebibytes) {
  for (int i = 0; i < mebibytes * 64; i++) {
    void* block = malloc(16384);
    CHECK(block);
    escape(block);
  }
}

static void* root;
static int idle_id;
static void* idle(void* unused) {
  __atomic_store_n(&idle_id, gettid(), __ATOMIC_RELEASE);
  CHECK(poll(NULL, 0, 60000) == 0);
  return unused;
}

// libc makes calls of its own while a thread starts.
static void start_idle_thread(void) {
  start_thread(idle, NULL);
  await_sleeping(&idle_id);
}

static const int kOurCalls[] = {
    SYS_openat,       SYS_read,          SYS_pread64,       SYS_close,
    SYS_getdents64,   SYS_readlinkat,    SYS_newfstatat,    SYS_ioctl,
    SYS_fcntl,        SYS_getpid,        SYS_gettid,        SYS_clone,
    SYS_futex,        SYS_tgkill,        SYS_rt_sigaction,  SYS_rt_sigprocmask,
    SYS_rt_sigreturn, SYS_rt_sigpending, SYS_sigaltstack,   SYS_rt_tgsigqueueinfo,
    SYS_mmap,         SYS_munmap,        SYS_mprotect,      SYS_madvise,
    SYS_mincore,      SYS_prctl,         SYS_prlimit64,     SYS_process_vm_readv,
    SYS_ppoll,        SYS_userfaultfd,   SYS_clock_gettime, SYS_sched_getaffinity,
    SYS_getsockopt,   SYS_sched_yield,   SYS_exit,          SYS_membarrier,
    SYS_sysinfo,      SYS_close_range,   SYS_arch_prctl};

static size_t forbidden;
static void work_without_one_call(void) {
  plant_victim(&root);
  start_idle_thread();
  install(kOnAllThreads, &kOurCalls[forbidden], 1, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
  leak(10);
  expect_no_loss();
  _exit(0);
}

static void forbid_each_call(void) {
  for (forbidden = 0; forbidden < COUNT_OF(kOurCalls); forbidden++) {
    const struct child_outcome outcome = run_in_child(work_without_one_call);
    if (outcome.status != 0) {
      fail("without call %d, status %#x: %s", kOurCalls[forbidden], outcome.status, outcome.errors);
    }
  }
}

CASE(any_one_call_may_be_forbidden) { forbid_each_call(); }

CASE(any_one_call_may_be_forbidden_while_marking_concurrently) {
  restart_with_options("concurrent=1,markers=2");
  forbid_each_call();
}

// All that a program on glibc's allocator needs.
CASE(a_filter_written_for_glibc_lets_the_program_allocate) {
  static const int kAllowed[] = {SYS_brk, SYS_write, SYS_exit_group};
  plant_victim(&root);
  char* grown = strdup("kept");
  install(kByPrctl, kAllowed, COUNT_OF(kAllowed), SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
  leak(40);
  grown = realloc(grown, 100000);
  CHECK(grown && strcmp(grown, "kept") == 0);
  free(grown);
  const char* zeros = calloc(1, 5000);
  CHECK(zeros && zeros[0] == 0 && memcmp(zeros, zeros + 1, 4999) == 0);
  CHECK(!expect_no_loss());
  CHECK_THAT(current_stats().skipped, >, 0);
}

CASE(strict_mode) {
  plant_victim(&root);
  CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
  for (int i = 1; i < 1000; i++) free(memset(malloc(i * 16), 1, i * 16));
  collect_garbage();
  check_victims_intact();
  CHECK(write(STDERR_FILENO, "", 0) == 0);
  syscall(SYS_exit, 0);
}

// What systemd or container runtimes refuse by default, among the calls that a collector might
// like.
static const int kUnusual[] = {SYS_userfaultfd, SYS_mincore,        SYS_ptrace,
                               SYS_kcmp,        SYS_io_uring_setup, SYS_unshare};

static void expect_collection_to_go_on(void) {
  plant_victim(&root);
  leak_until_collected(3);
  expect_survival();
  CHECK_THAT(current_stats().skipped, ==, 0);
}

CASE(a_containers_filter_does_not_stop_collection) {
  start_idle_thread();
  install(kOnAllThreads, kUnusual, COUNT_OF(kUnusual), SECCOMP_RET_ERRNO | EPERM,
          SECCOMP_RET_ALLOW);
  expect_collection_to_go_on();
}

static void inherit_a_filter_that_kills_for_unusual_calls(void) {
  if (!was_restarted()) {
    install(kInline, kUnusual, COUNT_OF(kUnusual), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
  }
  restart_with_options("");
  CHECK(getenv("MSGC_SECCOMP") == NULL);
}

// Each sort of memory has one touched page, far from its ends.
static void plant_in_sparse_private_memory(void) {
  const size_t huge = (size_t)64 << 30;
  static char* volatile block;
  plant_victim((char*)map_memory(huge) + huge / 3);
  plant_victim((block = malloc(512 * kMiB)) + 300 * kMiB);
}

CASE(sparse_memory_stays_sparse_without_privileges) {
  drop_privileges();
  plant_in_sparse_private_memory();
  expect_survival();
  CHECK_THAT(process_status("VmRSS"), <, 48 << 10);
}

static void expect_sparse_memory_to_be_scanned_and_left_sparse(void) {
  plant_in_sparse_private_memory();
  char* file = map_file(memory_file(512 * kMiB), 512 * kMiB, kReadWrite, MAP_SHARED);
  char* shared = map_file(-1, 4 * kMiB, kReadWrite, MAP_SHARED);
  plant_victim(file + 100 * kMiB);
  plant_victim(shared + kMiB);
  CHECK(madvise(file, 512 * kMiB, MADV_DONTNEED) == 0 &&
        madvise(shared, 4 * kMiB, MADV_DONTNEED) == 0);
  start_idle_thread();
  expect_survival();
  CHECK_THAT(process_status("VmRSS"), <, 48 << 10);
  CHECK_THAT(process_status("VmPTE"), <, 1 << 10);
}

CASE(an_inherited_filter_that_kills_for_unusual_calls) {
  inherit_a_filter_that_kills_for_unusual_calls();
  expect_sparse_memory_to_be_scanned_and_left_sparse();
  expect_collection_to_go_on();
}

CASE(an_inherited_filter_and_no_privileges) {
  inherit_a_filter_that_kills_for_unusual_calls();
  drop_privileges();
  expect_sparse_memory_to_be_scanned_and_left_sparse();
}

static void expect_filter_to_outlast(void (*exec)(void)) {
  static const int kForbidden[] = {SYS_getdents64, SYS_rt_tgsigqueueinfo, SYS_madvise, SYS_prctl};
  if (!was_restarted()) {
    install(kBySyscall, kForbidden, COUNT_OF(kForbidden), SECCOMP_RET_TRAP, SECCOMP_RET_ALLOW);
    exec();
  }
  plant_victim(&root);
  leak(20);
  CHECK(!expect_no_loss());
}

static void exec_by_libc(void) { restart_with_options(""); }

static void exec_by_syscall(void) {
  char* const arguments[] = {"guest_cases", "a_filter_is_remembered_across_a_raw_exec", NULL};
  CHECK(setenv("CASE_RESTARTED", "1", 1) == 0);
  syscall(SYS_execve, "/proc/self/exe", arguments, environ);
  fail("execve: %s", strerror(errno));
}

CASE(a_filter_is_remembered_across_exec) { expect_filter_to_outlast(exec_by_libc); }
CASE(a_filter_is_remembered_across_a_raw_exec) { expect_filter_to_outlast(exec_by_syscall); }

CASE(a_harmless_filter_leaves_the_environment_alone) {
  if (!was_restarted()) {
    install(kByPrctl, kUnusual, COUNT_OF(kUnusual), SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW);
  }
  restart_with_options("");
  CHECK(getenv("MSGC_SECCOMP") == NULL);
  expect_collection_to_go_on();
}

CASE(a_filter_installed_without_libc) {
  static const int kForbidden[] = {SYS_openat, SYS_rt_tgsigqueueinfo, SYS_process_vm_readv};
  if (process_status("Seccomp") != 0) skip_case("with a filter in force, looking takes openat");
  plant_victim(&root);
  start_idle_thread();
  install(kInline, kForbidden, COUNT_OF(kForbidden), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
  leak(40);
  CHECK(!expect_no_loss());
}

CASE(filters_that_were_not_installed_do_not_count) {
  struct sock_filter kill = BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS);
  const struct sock_fprog filter = {1, &kill};
  CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL) == -1 && errno == EFAULT);
  CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 1 << 30, &filter) == -1 && errno == EINVAL);
  CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_STRICT, 1, NULL) == -1 && errno == EINVAL);
  expect_collection_to_go_on();
}

static NOINLINE void confine_a_child_of_vfork(void) {
  static const int kAllowed[] = {SYS_exit_group};
  const pid_t child = vfork();
  if (child == 0) {
    install(kByPrctl, kAllowed, 1, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
    _exit(0);
  }
  expect_clean_exit(child);
}

CASE(the_filter_of_a_child_of_vfork_is_not_the_parents) {
  skip_on_gvisor("without kcmp, the filter is taken for the parent's");
  confine_a_child_of_vfork();
  expect_collection_to_go_on();
}

CASE(waits_resume_where_their_forms_with_a_mask_are_forbidden) {
  static const int kForbidden[] = {SYS_ppoll, SYS_pselect6, SYS_clock_gettime};
  start_collecting();
  install(kByPrctl, kForbidden, COUNT_OF(kForbidden), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
  CHECK(poll(NULL, 0, 50) == 0 && usleep(50000) == 0);
  stop_collecting();
}
