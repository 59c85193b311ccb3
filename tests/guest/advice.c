// Advice on the pages of a block neither upsets the marker nor outlives the block.

#include <linux/userfaultfd.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

enum { kInstallGuard = 102, kRemoveGuard = 103 };
static const size_t kSizes[] = {4 * kPage, kMiB};  // a slot, and a block of its own

static char* volatile block;

static NOINLINE void new_guarded_block(size_t size) {
  block = aligned_alloc(kPage, size);
  if (madvise(block + kPage, kPage, kInstallGuard) != 0) skip_case("there are no guard regions");
}

static void touch_guard(void) { block[kPage] = 1; }

CASE(a_block_is_scanned_around_its_guard_which_stays) {
  for (size_t i = 0; i < COUNT_OF(kSizes); i++) {
    new_guarded_block(kSizes[i]);
    plant_victim(block + kPage - sizeof(void*));
    plant_victim(block + 2 * kPage);
    expect_survival();
    const int status = run_in_child(touch_guard).status;
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
    forget_victims();
  }
}

CASE(a_page_whose_guard_was_removed_keeps_its_contents) {
  new_guarded_block(kSizes[0]);
  CHECK(madvise(block + kPage, kPage, kRemoveGuard) == 0);
  plant_victim(block + kPage);
  expect_survival();
}

static void fill_new_blocks(size_t size) {
  for (int i = 0; i < 40; i++) escape(memset(aligned_alloc(kPage, size), 1, size));
}

CASE(a_guard_ends_with_its_block_whether_freed_or_lost) {
  for (size_t i = 0; i < COUNT_OF(kSizes); i++) {
    new_guarded_block(kSizes[i]);
    free(block);
    fill_new_blocks(kSizes[i]);
    for (int lost = 0; lost < 20; lost++) new_guarded_block(kSizes[i]);
    expect_survival();
    fill_new_blocks(kSizes[i]);
  }
}

CASE(lasting_advice_ends_when_the_block_is_freed) {
  enum { kLock = -1 };
  static const struct {
    int advice;
    const char* flag;
  } kAdvice[] = {
      {MADV_DONTFORK, "dc"}, {MADV_WIPEONFORK, "wf"}, {MADV_DONTDUMP, "dd"},  {MADV_HUGEPAGE, "hg"},
      {MADV_RANDOM, "rr"},   {MADV_SEQUENTIAL, "sr"}, {MADV_MERGEABLE, "mg"}, {kLock, "lo"}};
  size_t shown = 0;
  for (size_t i = 0; i < COUNT_OF(kAdvice) * COUNT_OF(kSizes); i++) {
    const int advice = kAdvice[i / 2].advice;
    const size_t size = kSizes[i % 2];
    block = aligned_alloc(kPage, size);
    if (advice == kLock) {
      mlock(block, size);
    } else {
      i % 4 < 2 ? madvise(block, size, advice) : syscall(SYS_madvise, block, size, advice);
    }
    shown += has_vm_flag(block + kPage, kAdvice[i / 2].flag);
    free(block);
    if (has_vm_flag(block + kPage, kAdvice[i / 2].flag)) fail("%s stayed", kAdvice[i / 2].flag);
  }
  if (shown == 0) skip_case("the system shows no advice");
}

static NOINLINE void new_sealed_block(size_t size, bool bypasses_libc) {
  enum { kSeal = 462 };
  block = aligned_alloc(kPage, size);
  CHECK(mprotect(block, kPage, PROT_READ) == 0);
  const long result = bypasses_libc ? inline_syscall(kSeal, (long)block, kPage, 0)
                                    : syscall(kSeal, block, kPage, 0);
  if (result != 0) skip_case("there are no seals");
}

CASE(a_sealed_block_is_never_used_again_whether_freed_or_lost) {
  for (size_t i = 0; i < 2 * COUNT_OF(kSizes); i++) {
    const size_t size = kSizes[i / 2];
    new_sealed_block(size, i % 2);
    free(block);
    fill_new_blocks(size);
    new_sealed_block(size, i % 2);
    free(realloc(block, 4 * size));
    for (int lost = 0; lost < 5; lost++) new_sealed_block(size, i % 2);
    block = NULL;
    expect_survival();
    fill_new_blocks(size);
  }
}

CASE(a_protection_key_ends_with_its_block_whether_freed_or_lost) {
  const int key = pkey_alloc(0, PKEY_DISABLE_ACCESS);
  if (key < 0) skip_case("there are no protection keys");
  for (size_t i = 0; i < COUNT_OF(kSizes); i++) {
    for (int made = 0; made < 10; made++) {
      block = aligned_alloc(kPage, kSizes[i]);
      CHECK(pkey_mprotect(block, kSizes[i], kReadWrite, key) == 0);
      if (made % 2 == 0) free(block);
    }
    fill_new_blocks(kSizes[i]);
    expect_survival();
    fill_new_blocks(kSizes[i]);
  }
}

CASE(a_block_that_shrinks_leaves_no_advice_behind) {
  char* const large = aligned_alloc(kPage, 16 * kMiB);
  const char* volatile tail = large + 15 * kMiB;
  CHECK(madvise(large, 16 * kMiB, MADV_DONTDUMP) == 0);
  if (!has_vm_flag(tail, "dd")) skip_case("the system shows no advice");
  free(realloc(realloc(large, 12 * kMiB), kMiB));
  CHECK(!has_vm_flag(tail, "dd"));
}

static void free_and_use_again(void) {
  const size_t size = malloc_usable_size(block) / kPage * kPage;
  free(block);
  fill_new_blocks(size);
  expect_survival();
}

CASE(a_child_may_free_a_block_that_it_did_not_inherit) {
  block = aligned_alloc(kPage, kMiB);
  CHECK(madvise(block, kMiB, MADV_DONTFORK) == 0);
  expect_clean_run_in_child(free_and_use_again);
}

CASE(what_was_mapped_over_a_block_ends_when_it_is_freed) {
  for (size_t i = 0; i < COUNT_OF(kSizes); i++) {
    const int file = memory_file(kPage);
    const char* const view = map_file(file, kPage, PROT_READ, MAP_SHARED);
    block = aligned_alloc(kPage, kSizes[i]);
    CHECK(mmap(block, kPage, kReadWrite, MAP_SHARED | MAP_FIXED, file, 0) == block);
    CHECK(munmap(block + 2 * kPage, kPage) == 0);
    free(block);
    fill_new_blocks(kSizes[i]);
    CHECK_THAT(view[0], ==, 0);
    expect_survival();
  }
}

// A block that is resized where it lies ends and begins again, as far as a leak record goes.
static void resize_while_sampled(void) {
  restart_with_options("sample=0");
  block = aligned_alloc(kPage, kMiB);
  CHECK(mmap(block, kPage, kReadWrite, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == block);
  block[0] = 7;
  block = realloc(block, kMiB + kPage);
  block = realloc(block, kMiB);
  CHECK_THAT(block[0], ==, 7);
}

CASE(a_sampled_block_keeps_its_mapping_when_it_is_resized) {
  if (was_restarted()) return resize_while_sampled();
  char folder[] = "/tmp/msgc-record-XXXXXX";
  char text[64];
  CHECK(mkdtemp(folder));
  snprintf(text, sizeof text, "report=%s/record", folder);
  CHECK(setenv("MSGC_OPTIONS", text, 1) == 0);
  expect_clean_run_in_child(resize_while_sampled);
  CHECK(unlink(strchr(text, '/')) == 0 && rmdir(folder) == 0);
}

CASE(a_guard_over_shared_memory_stops_reclaiming_until_it_is_removed) {
  char* const memory = map_file(-1, 4 * kPage, kReadWrite, MAP_SHARED);
  plant_victim(memory + kPage);
  if (madvise(memory + kPage, kPage, kInstallGuard) != 0) skip_case("files take no guard regions");
  CHECK(!expect_no_loss());
  CHECK(madvise(memory + kPage, kPage, kRemoveGuard) == 0);
  expect_survival();
}

CASE(a_slot_that_is_freed_while_protected_can_be_used_again) {
  block = aligned_alloc(kPage, kSizes[0]);
  CHECK(mprotect(block + kPage, kPage, PROT_NONE) == 0);
  free(block);
  fill_new_blocks(kSizes[0]);
}

CASE(a_userfaultfd_on_a_block_stops_reclaiming_until_the_block_is_freed) {
  block = aligned_alloc(kPage, 16 * kPage);
  CHECK(madvise(block, 16 * kPage, MADV_DONTNEED) == 0);
  plant_victim(block);
  register_faults(block, 16 * kPage, 0, UFFDIO_REGISTER_MODE_MISSING);
  CHECK(!expect_no_loss());
  forget_victims();
  free(block);
  fill_new_blocks(16 * kPage);
  expect_survival();
}

static void do_nothing(void) {}

CASE(fork_works_after_more_than_all_memory_was_freed) {
  struct sysinfo machine;
  CHECK(sysinfo(&machine) == 0);
  const size_t all = (machine.totalram + machine.totalswap) * machine.mem_unit;
  static void* blocks[4];
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    if (!(blocks[i] = malloc(all / 2))) skip_case("address space is limited");
  }
  for (size_t i = 0; i + 1 < COUNT_OF(blocks); i++) free(blocks[i]);
  expect_clean_run_in_child(do_nothing);

  // A single request is still refused where glibc's would be.
  if (mmap(NULL, 3 * all, kReadWrite, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED)
    CHECK(malloc(3 * all) == NULL);
}
