// What the library does beside a running program must not show in the program's descriptors, files,
// mappings or count of threads.

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/survival.h"

enum { kPage = 4096, kMiB = 1 << 20, kWritable = PROT_READ | PROT_WRITE, kCycles = 12 };

static void* live;
static void* victim;
static struct flag is_over;

// The case runs in a folder of its own, with enough live data for cycles to take a while.
static void set_up(const char* options) {
  static char folder[] = "bystander.XXXXXX";
  if (!was_restarted()) CHECK(mkdtemp(folder) && chdir(folder) == 0);
  restart_with_options(options);
  for (int i = 0; i < 300000; i++) {
    void** node = calloc(1, 40);
    *node = live;
    live = node;
  }
  plant_victim(&victim);
}

static void tear_down(void) {
  expect_survival();
  // An exit would write the record again.
  unsetenv("LD_PRELOAD");
  CHECK(execlp("rm", "rm", "-r", getcwd(NULL, 0), NULL) == 0);
}

// As a container would, before the program starts.
static void refuse(int number) {
  struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const struct sock_fprog program = {COUNT_OF(code), code};
  if (was_restarted()) return;
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) skip_case("there is no seccomp");
}

// The one thread leaks until a cycle is under way, and then only calls `step` until that has ended.
// So the workers take every step of it.
static void repeat_while_workers_collect(void (*step)(void)) {
  for (int cycle = 0; cycle < kCycles / 3; cycle++) {
    const struct msgc_stats before = current_stats();
    while (current_stats().total_pause_us == before.total_pause_us) escape(calloc(1, 16000));
    while (current_stats().collections == before.collections) step();
    for (int i = 0; i < 2000; i++) step();
  }
  tear_down();
}

static void* collect_and_leak(void* unused) {
  for (int cycle = 0; cycle < kCycles; cycle++) cycle % 4 ? collect_now() : leak_until_collected(1);
  set_flag(&is_over);
  return unused;
}

static void repeat_while_a_thread_collects(void (*step)(void)) {
  const pthread_t thread = start_thread(collect_and_leak, NULL);
  while (!flag_is_set(&is_over)) step();
  join_thread(thread);
  tear_down();
}

// Takes the lowest descriptors in every way that a program can. Its file must stay empty.
static void take_lowest_descriptors(void) {
  static int own;
  if (own == 0) {
    const int file = open("own", O_RDWR | O_CREAT, 0600);
    own = fcntl(file, F_DUPFD, 100);
    CHECK(close(file) == 0);
  }
  CHECK(close(0) == 0);
  CHECK_THAT(fcntl(0, F_GETFD), ==, -1);
  CHECK_THAT(dup(own), ==, 0);
  const int next = dup(own);
  static int usual;
  if (usual == 0) usual = next;
  CHECK_THAT(next, ==, usual);
  CHECK(close(next) == 0 && dup2(own, next) == next && close(next) == 0);
  CHECK_THAT(lseek(own, 0, SEEK_END), ==, 0);
}

CASE(no_descriptor_is_taken_for_the_record_of_a_program_with_one_thread) {
  set_up("concurrent=1,report=record,report_every=0,log=log");
  repeat_while_workers_collect(take_lowest_descriptors);
}

CASE(no_descriptor_is_taken_for_the_record_beside_threads) {
  set_up("report=record,report_every=5ms,log=log");
  repeat_while_a_thread_collects(take_lowest_descriptors);
}

CASE(no_descriptor_is_taken_by_default_beside_threads) {
  set_up("");
  repeat_while_a_thread_collects(take_lowest_descriptors);
}

CASE(no_descriptor_is_taken_in_a_container) {
  refuse(SYS_userfaultfd);
  set_up("concurrent=1");
  repeat_while_workers_collect(take_lowest_descriptors);
}

CASE(no_descriptor_is_taken_without_close_range) {
  refuse(SYS_close_range);
  set_up("concurrent=1,log=log");
  repeat_while_a_thread_collects(take_lowest_descriptors);
}

static void write_through_a_mapping(int file, int flags) {
  CHECK(ftruncate(file, kPage) == 0);
  char* const page = mmap(NULL, kPage, kWritable, flags, file, 0);
  CHECK(page != MAP_FAILED);
  *page = 1;
  usleep(300);
  CHECK(munmap(page, kPage) == 0);
}

static void let_go_of_files(void) {
  const int locked = open("locked", O_RDWR | O_CREAT, 0600);
  CHECK(flock(locked, LOCK_EX | LOCK_NB) == 0);
  write_through_a_mapping(locked, MAP_PRIVATE);
  CHECK(close(locked) == 0);

  const int sealed = memfd_create("sealed", MFD_ALLOW_SEALING);
  write_through_a_mapping(sealed, MAP_SHARED);
  CHECK(fcntl(sealed, F_ADD_SEALS, F_SEAL_WRITE) == 0 && close(sealed) == 0);

  const int segment = shmget(IPC_PRIVATE, kPage, 0600);
  void* const attached = shmat(segment, NULL, 0);
  CHECK(shmctl(segment, IPC_RMID, NULL) == 0);
  usleep(300);
  struct shmid_ds status;
  CHECK(shmdt(attached) == 0 && shmctl(segment, IPC_STAT, &status) == -1);
}

CASE(a_snapshot_holds_no_file) {
  set_up("concurrent=snapshot");
  repeat_while_a_thread_collects(let_go_of_files);
}

// As the runtimes of Go and Zig do, where no wrapper sees it.
static char* remap_unseen(char* start, size_t size, size_t new_size) {
  register long flags __asm__("r10") = MREMAP_MAYMOVE;
  long result = SYS_mremap;
  __asm__ volatile("syscall"
                   : "+a"(result)
                   : "D"(start), "S"(size), "d"(new_size), "r"(flags)
                   : "rcx", "r11", "memory");
  CHECK_THAT(result, >, 0);
  return (char*)result;
}

// The kernel joins the two halves into one mapping, unless somebody has marked one of them.
static void grow_a_mapping_in_halves(void) {
  enum { kHalf = 2 * kMiB };
  static char* lower;
  if (lower != NULL) {
    CHECK(mprotect(lower + kHalf, kHalf, kWritable) == 0);
    CHECK(munmap(remap_unseen(lower, 2 * kHalf, 3 * kHalf), 3 * kHalf) == 0);
  }
  lower = mmap(NULL, 2 * kHalf, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(mprotect(lower, kHalf, kWritable) == 0);
  *lower = 1;
  usleep(3000);
}

CASE(tracking_lets_an_unseen_mremap_succeed) {
  set_up("concurrent=1");
  repeat_while_a_thread_collects(grow_a_mapping_in_halves);
}

// A refresh of the record gives up the cycle that is under way.
CASE(a_request_is_served_although_its_cycle_is_given_up) {
  set_up("concurrent=1,report=record,report_every=20ms");
  for (const double end = now_ms() + 1000; now_ms() < end;) {
    const uint64_t before = current_stats().reclaimed_bytes;
    for (int i = 0; i < 100; i++) escape(calloc(1, 10000));
    collect_now();
    CHECK_THAT(current_stats().reclaimed_bytes - before, >, 500000);
  }
  tear_down();
}

// Python warns of a fork in a process that has other threads.
CASE(a_program_with_one_thread_has_no_other_after_fork) {
  set_up("concurrent=1");
  for (int round = 0; round < 3 * kCycles; round++) {
    for (int i = 0; i < 200; i++) escape(calloc(1, 16000));
    const pid_t child = fork();
    if (child == 0) _exit(0);
    CHECK_THAT(process_status("Threads"), ==, 1);
    expect_clean_exit(child);
  }
  CHECK_THAT(current_stats().collections, >, 0);
  tear_down();
}
