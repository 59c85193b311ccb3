// Scanning never faults, blocks or fills memory, and leaves the program's mappings as they were.
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

enum { kPage = 4096, kReadWrite = PROT_READ | PROT_WRITE };
static const size_t kTiB = (size_t)1 << 40;

static char* volatile block;

CASE(huge_reservations_stay_untouched) {
  if (process_status("Seccomp") != 0) skip_case("under a filter, mincore may not be called");
  const int flags = MAP_ANONYMOUS | MAP_NORESERVE;
  char* closed = mmap(NULL, 8 * kTiB, PROT_NONE, MAP_PRIVATE | flags, -1, 0);
  char* open = mmap(NULL, kTiB, kReadWrite, MAP_PRIVATE | flags, -1, 0);
  char* shared = mmap(NULL, kTiB / 1024, kReadWrite, MAP_SHARED | flags, -1, 0);
  if (closed == MAP_FAILED || open == MAP_FAILED || shared == MAP_FAILED) {
    skip_case("address space is limited");
  }
  CHECK(mprotect(closed + kTiB, kPage, kReadWrite) == 0);
  plant_victim(closed + kTiB);
  CHECK(mprotect(closed + kTiB, kPage, PROT_NONE) == 0);
  plant_victim(open + kTiB / 3);
  plant_victim(shared + kTiB / 2048);
  expect_survival();
  CHECK_THAT(process_status("VmPTE"), <, 1 << 10);
  CHECK_THAT(process_status("RssShmem"), <, 4 << 10);
}

CASE(huge_untouched_block_stays_untouched) {
  block = malloc(1 << 30);
  CHECK(block);
  plant_victim(block + (1 << 29));
  for (int i = 0; i < 2; i++) collect_now();
  check_victims_intact();
  CHECK_THAT(current_stats().collections, >=, 2);
  CHECK_THAT(process_status("VmRSS"), <, 32 << 10);
}

CASE(thousands_of_mappings) {
  enum { kPages = 4000 };
  char* memory = map_memory(kPages * kPage);
  for (size_t page = 0; page < kPages; page += 2) {
    if (page % 100 == 0) plant_victim(memory + page * kPage);
    CHECK(mprotect(memory + page * kPage, kPage, page % 4 ? PROT_READ : PROT_NONE) == 0);
  }
  expect_survival();
}

CASE(guard_pages_inside_a_mapping) {
  enum { kInstallGuard = 102 };
  char* memory = map_memory(3 * kPage);
  if (madvise(memory + kPage, kPage, kInstallGuard) != 0) skip_case("there are no guard regions");
  plant_victim(memory + kPage - sizeof(void*));
  plant_victim(memory + 2 * kPage);
  expect_survival();
}

// Nothing answers the faults, so touching a missing page would block for ever.
static void register_missing_pages(void* start, size_t size) {
  const int faults = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
  if (faults < 0) skip_case("userfaultfd is not available");
  struct uffdio_api api = {.api = UFFD_API};
  struct uffdio_register range = {{(uintptr_t)start, size}, UFFDIO_REGISTER_MODE_MISSING, 0};
  CHECK(ioctl(faults, UFFDIO_API, &api) == 0 && ioctl(faults, UFFDIO_REGISTER, &range) == 0);
}

CASE(pages_that_the_program_supplies_on_demand) {
  char* memory = map_memory(64 * kPage);
  plant_victim(memory + 7 * kPage);
  register_missing_pages(memory, 64 * kPage);
  expect_survival();
}

static void touch_block(void) { *block = 1; }

static void expect_fault(void) {
  const int status = run_in_child(touch_block).status;
  CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
}

CASE(protected_mapping_stays_protected) {
  plant_victim(block = map_memory(kPage));
  CHECK(mprotect(block, kPage, PROT_NONE) == 0);
  expect_survival();
  expect_fault();
}

CASE(protected_blocks_are_scanned_and_stay_protected) {
  static char* blocks[4];
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    plant_victim(block = blocks[i] = aligned_alloc(kPage, i < 2 ? kPage : 100 * kPage));
    CHECK(syscall(SYS_mprotect, block, (long)kPage, i % 2 ? PROT_NONE : PROT_READ) == 0);
  }
  expect_survival();
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    block = blocks[i];
    expect_fault();
  }
}

static NOINLINE void lose_protected_blocks(void) {
  for (size_t pages = 1; pages < 40; pages++) {
    CHECK(mprotect(aligned_alloc(kPage, pages * kPage), kPage, pages % 2 ? PROT_NONE : PROT_READ) ==
          0);
  }
}

CASE(lost_protected_blocks_are_not_handed_out) {
  lose_protected_blocks();
  expect_survival();
  for (size_t i = 0; i < 200; i++) {
    const size_t size = (1 + i % 40) * kPage;
    escape(memset(aligned_alloc(kPage, size), 1, size));
  }
}

CASE(file_mapped_over_a_block) {
  block = aligned_alloc(kPage, 32 * kPage);
  CHECK(mmap(block, 32 * kPage, kReadWrite, MAP_SHARED | MAP_FIXED, temporary_file(kPage), 0) ==
        block);
  plant_victim(block);
  expect_no_loss();
}

CASE(hole_unmapped_in_a_block) {
  block = aligned_alloc(kPage, 32 * kPage);
  plant_victim(block);
  CHECK(munmap(block + kPage, kPage) == 0);
  expect_no_loss();
}

static void map_and_unmap(void) {
  char* memory = map_memory(16 * kPage);
  memory[0] = memory[9 * kPage] = 1;
  CHECK(mprotect(memory, 8 * kPage, PROT_NONE) == 0 && munmap(memory, 16 * kPage) == 0);
}

static void move_and_protect_block(void) {
  char* target = map_memory(kPage);
  CHECK(mprotect(block, kPage, PROT_NONE) == 0);
  block = mremap(block, kPage, kPage, MREMAP_MAYMOVE | MREMAP_FIXED, target);
  CHECK(block == target && mprotect(block, kPage, kReadWrite) == 0);
}

CASE(mappings_change_during_collections) {
  plant_victim(block = map_memory(kPage));
  start_repeating(map_and_unmap);
  start_repeating(move_and_protect_block);
  for (int i = 0; i < 5; i++) expect_survival();
  stop_repeating();
}

CASE(another_process_truncates_a_mapped_file) {
  enum { kSize = 256 * kPage };
  const int file = temporary_file(kSize);
  struct flag* done = mmap(NULL, kPage, kReadWrite, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(mmap(NULL, kSize, kReadWrite, MAP_SHARED | MAP_POPULATE, file, 0) != MAP_FAILED);
  const pid_t parent = getpid(), child = fork();
  if (child == 0) {
    while (!flag_is_set(done) && getppid() == parent) {
      CHECK(ftruncate(file, 0) == 0 && pwrite(file, "x", 1, kSize - 1) == 1);
    }
    _exit(0);
  }
  for (int i = 0; i < 5; i++) expect_survival();
  set_flag(done);
  expect_clean_exit(child);
}
