// Advice on the pages of a block neither upsets the marker nor outlives the block.

#include <linux/userfaultfd.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/wait.h>
#include <unistd.h>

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
