// Marking beside the program, by tracking writes or in a snapshot, and stopping the world where
// neither can be had.
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

enum { kPage = 4096, kCells = 64, kAsynchronousProtection = 1 << 15 };
enum { kLargeMapping = 4 << 20, kSmallestDeferred = 256 << 10 };
// PAGEMAP_SCAN, which older headers lack.
static const unsigned kPagemapScan = _IOWR('f', 16, char[96]);

static void* ballast;
// Places in old blocks, small and large, and outside the heap. One victim moves between them.
static void** cells[kCells];
static int full_cell;

static int open_userfaultfd(uint64_t features) {
  const int faults = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
  struct uffdio_api api = {.api = UFFD_API, .features = features};
  if (faults < 0 || ioctl(faults, UFFDIO_API, &api) != 0)
    skip_case("the kernel cannot track writes");
  return faults;
}

static void set_up(void) {
  if (!was_restarted()) close(open_userfaultfd(kAsynchronousProtection));
  restart_with_options("leaks=eager,concurrent=1,verify=1");
  collect_by_leaking();
  build_list(&ballast, 100000);
  for (int i = 0; i < kCells; i++) {
    cells[i] = i % 8 == 0 ? map_memory(i % 16 == 0 ? kLargeMapping : kPage)
                          : calloc(1, i % 2 ? 5000 : 100000);
  }
  plant_victim(cells[0]);
}

static int next_cell(void) { return (full_cell + 37) % kCells; }

static void move_by_stores(void) {
  *cells[next_cell()] = __atomic_exchange_n(cells[full_cell], NULL, __ATOMIC_RELAXED);
  full_cell = next_cell();
  wipe_traces();
}

static int pipe_ends[2];

// The kernel writes the new copy before the old one is cleared.
static void move_by_system_calls(void) {
  CHECK(write(pipe_ends[1], cells[full_cell], sizeof(void*)) == sizeof(void*));
  CHECK(read(pipe_ends[0], cells[next_cell()], sizeof(void*)) == sizeof(void*));
  *cells[full_cell] = NULL;
  full_cell = next_cell();
}

// Returns the numbers of cycles meanwhile.
static struct msgc_stats collect_during(void (*move)(void)) {
  const struct msgc_stats before = current_stats();
  start_repeating(move);
  expect_survival();
  stop_repeating();
  struct msgc_stats after = current_stats();
  after.concurrent_collections -= before.concurrent_collections;
  after.concurrent_fallbacks -= before.concurrent_fallbacks;
  return after;
}

static void expect_concurrent_cycles(void (*move)(void)) {
  const struct msgc_stats stats = collect_during(move);
  CHECK_THAT(stats.concurrent_collections, >=, 3);
  CHECK_THAT(stats.concurrent_fallbacks, ==, 0);
}

static void expect_fallback(void) {
  const struct msgc_stats stats = collect_during(move_by_stores);
  CHECK_THAT(stats.concurrent_collections, <=, 1);  // one may have been nearly done
  CHECK_THAT(stats.concurrent_fallbacks, >=, 3);
}

CASE(pointers_move_during_marking) {
  set_up();
  expect_concurrent_cycles(move_by_stores);
}

CASE(system_calls_write_into_the_heap) {
  set_up();
  CHECK(pipe(pipe_ends) == 0);
  expect_concurrent_cycles(move_by_system_calls);
}

static void move_by_realloc(void) {
  static size_t size;
  size = size % 500000 * 3 + 8;
  cells[1] = realloc(cells[1], size);
  wipe_traces();
}

CASE(blocks_move_during_marking) {
  set_up();
  plant_victim(cells[1]);
  expect_concurrent_cycles(move_by_realloc);
}

// A table that is never written points to slots that are freed and reused during the cycle, which
// may rightly pass them over. The heap is large enough to be marked in order of address.
CASE(verify_allows_for_stale_pointers_to_reused_slots) {
  enum { kSlots = 1 << 20, kSize = 56, kBatch = 1 << 12, kStride = 40507 };
  static void** table;
  set_up();
  table = malloc(kSlots * sizeof *table);
  for (size_t i = 0; i < kSlots; i++) table[i * kStride % kSlots] = calloc(1, kSize);
  for (size_t first = 0; first < kSlots; first += kBatch) {
    for (size_t i = first; i < first + kBatch; i++) free(table[i]);
    for (int i = 0; i < 100; i++) escape(malloc(16000));
    for (size_t i = 0; i < kBatch; i++) escape(malloc(kSize));
  }
  expect_survival();
}

// Has the kernel answer `number` with `error`: always, or if its second argument is `request`.
static void refuse(int number, unsigned request, int error) {
  struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, request, 0, request ? 1 : 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const struct sock_fprog program = {COUNT_OF(code), code};
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) skip_case("there is no seccomp");
}

// The filter is in place before the program starts, as an older kernel or a container would be.
static void expect_snapshots_without(int number, unsigned request, int error) {
  if (!was_restarted()) refuse(number, request, error);
  restart_with_options("leaks=eager,concurrent=1,verify=1");
  set_up();
  expect_concurrent_cycles(move_by_stores);
}

CASE(kernel_without_userfaultfd) { expect_snapshots_without(SYS_userfaultfd, 0, ENOSYS); }
CASE(kernel_without_asynchronous_protection) {
  expect_snapshots_without(SYS_ioctl, UFFDIO_API, EINVAL);
}
CASE(kernel_without_pagemap_scan) { expect_snapshots_without(SYS_ioctl, kPagemapScan, ENOTTY); }
CASE(container_refuses_userfaultfd) { expect_snapshots_without(SYS_userfaultfd, 0, EPERM); }

CASE(mechanism_is_lost_to_a_filter_midway) {
  set_up();
  expect_concurrent_cycles(move_by_stores);
  refuse(SYS_ioctl, kPagemapScan, EPERM);
  expect_concurrent_cycles(move_by_stores);
  refuse(SYS_wait4, 0, EPERM);
  expect_fallback();
}

static void move_with_a_mapping(void) {
  static int moves;
  move_by_stores();
  void* moved = map_memory(kLargeMapping);
  if (++moves % 64 != 0) return CHECK(munmap(moved, kLargeMapping) == 0);
  memcpy(moved, cells[16], sizeof(void*));
  CHECK(munmap(cells[16], kLargeMapping) == 0);
  cells[16] = moved;
}

CASE(large_mappings_are_replaced_during_marking) {
  set_up();
  expect_concurrent_cycles(move_with_a_mapping);
}

static void grow_and_shrink_a_mapping(void) {
  move_by_stores();
  void* grown = mremap(cells[16], kLargeMapping, 2 * kLargeMapping, MREMAP_MAYMOVE);
  CHECK(grown != MAP_FAILED && mremap(grown, 2 * kLargeMapping, kLargeMapping, 0) == grown);
  cells[16] = grown;
}

CASE(large_mappings_are_moved_during_marking) {
  set_up();
  expect_concurrent_cycles(move_by_stores);
  expect_concurrent_cycles(grow_and_shrink_a_mapping);
}

static void set_up_snapshots(void) {
  restart_with_options("leaks=eager,concurrent=snapshot,verify=1");
  set_up();
}

CASE(snapshot_lacks_some_mappings) {
  set_up_snapshots();
  const int advice[] = {MADV_DONTFORK, MADV_WIPEONFORK};
  for (size_t i = 0; i < COUNT_OF(advice); i++) {
    void* mapping = map_memory(kLargeMapping);
    CHECK(madvise(mapping, kLargeMapping, advice[i]) == 0);
    plant_victim(mapping);
  }
  expect_concurrent_cycles(move_by_stores);
}

static const int kProtections[] = {PROT_READ, PROT_READ | PROT_WRITE | PROT_EXEC, PROT_NONE,
                                   PROT_READ | PROT_WRITE};

static void protect_cell(int cell, int protection) {
  CHECK(mprotect(cells[cell], kSmallestDeferred, protection) == 0);
}

static void move_between_protected_mappings(void) {
  const int from = full_cell, to = next_cell();
  protect_cell(from, PROT_READ | PROT_WRITE);
  protect_cell(to, PROT_READ | PROT_WRITE);
  move_by_stores();
  protect_cell(from, kProtections[from % COUNT_OF(kProtections)]);
  protect_cell(to, kProtections[to % COUNT_OF(kProtections)]);
}

static void expect_survival_in_mappings_of_every_kind(void) {
  const int zero = open("/dev/zero", O_RDONLY);
  for (int i = 0; i < kCells; i++) {
    void** mapping = mmap(NULL, kSmallestDeferred + kPage, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | (i % 3 == 0 ? 0 : MAP_ANONYMOUS), zero, 0);
    CHECK(mapping != MAP_FAILED && munmap((char*)mapping + kSmallestDeferred, kPage) == 0);
    memset(mapping, 1, kSmallestDeferred);
    *mapping = __atomic_exchange_n(cells[i], NULL, __ATOMIC_RELAXED);
    cells[i] = mapping;
  }
  expect_concurrent_cycles(move_between_protected_mappings);
}

CASE(pointers_move_between_mappings_of_every_kind) {
  set_up();
  expect_survival_in_mappings_of_every_kind();
}

CASE(a_snapshot_has_mappings_of_every_kind) {
  set_up_snapshots();
  expect_survival_in_mappings_of_every_kind();
}

static void on_child(int signal) { fail("signal %d came from a snapshot", signal); }

static void close_a_pipe(void) {
  int ends[2];
  char byte;
  CHECK(pipe2(ends, O_NONBLOCK) == 0);
  move_by_stores();
  CHECK(close(ends[1]) == 0 && read(ends[0], &byte, 1) == 0 && close(ends[0]) == 0);
}

CASE(tracking_holds_no_descriptor) {
  set_up();
  for (int round = 0; round < 4; round++) expect_concurrent_cycles(close_a_pipe);
}

static void look_for_a_snapshot(void) {
  close_a_pipe();
  CHECK(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD);
}

CASE(snapshot_is_no_child_and_holds_no_descriptor) {
  set_up_snapshots();
  signal(SIGCHLD, on_child);
  expect_concurrent_cycles(look_for_a_snapshot);
}

CASE(snapshots_are_not_used_with_weak_references) {
  set_up_snapshots();
  static struct msgc_weak weak;
  CHECK(((__typeof__(msgc_weak_init)*)dlsym(RTLD_DEFAULT, "msgc_weak_init"))(&weak, ballast) == 0);
  expect_fallback();
}

static void close_descriptors_and_move(void) {
  CHECK(close_range(3, ~0U, 0) == 0);
  CHECK(open("/dev/null", O_RDONLY) >= 0);
  move_by_stores();
}

static void expect_every_cycle_accounted_for(void (*move)(void)) {
  const struct msgc_stats stats = collect_during(move);
  CHECK_THAT(stats.concurrent_collections + stats.concurrent_fallbacks, >=, 3);
}

CASE(descriptors_are_closed_during_marking) {
  set_up();
  expect_every_cycle_accounted_for(close_descriptors_and_move);
}

static void collect_as_child(void) { expect_every_cycle_accounted_for(move_by_stores); }

static void fork_at_every_stage(void) {
  for (int i = 0; i < 6; i++) {
    for (int leak = 0; leak < 170; leak++) escape(malloc(16000));
    expect_clean_run_in_child(collect_as_child);
  }
  expect_concurrent_cycles(move_by_stores);
}

CASE(forks_at_every_stage_of_a_cycle) {
  set_up();
  fork_at_every_stage();
}

// The cycle then goes on in the parent.
CASE(forks_at_every_stage_of_a_cycle_beside_a_thread) {
  set_up();
  start_holder(hold_still);
  fork_at_every_stage();
}

static int register_block(int faults, void* block) {
  struct uffdio_register range = {{(uintptr_t)block, 16 * kPage}, UFFDIO_REGISTER_MODE_WP, 0};
  return ioctl(faults, UFFDIO_REGISTER, &range);
}

CASE(program_tracks_a_block_with_its_own_userfaultfd) {
  set_up();
  const int faults = open_userfaultfd(kAsynchronousProtection);
  cells[1] = memset(aligned_alloc(kPage, 16 * kPage), 0, 16 * kPage);
  collect_now();
  CHECK(register_block(faults, cells[1]) == 0);
  expect_fallback();
}

CASE(program_tracks_a_mapping_with_its_own_userfaultfd) {
  set_up();
  cells[1] = map_memory(16 * kPage);
  CHECK(register_block(open_userfaultfd(kAsynchronousProtection), cells[1]) == 0);
  expect_concurrent_cycles(move_by_stores);
}

static void protect_and_move(void) {
  void* page = aligned_alloc(kPage, kPage);
  CHECK(mprotect(page, kPage, PROT_NONE) == 0);
  move_by_stores();
  CHECK(mprotect(page, kPage, PROT_READ | PROT_WRITE) == 0);
  free(page);
}

CASE(blocks_are_protected_during_marking) {
  set_up();
  expect_concurrent_cycles(move_by_stores);
  expect_every_cycle_accounted_for(protect_and_move);
}
