// What programs count on from the malloc family. These cases also run on jemalloc and on glibc.
#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/cases.h"

// Volatile, so that the compiler does not object to the sizes.
static const volatile size_t kImpossibleSizes[] = {
    SIZE_MAX,        SIZE_MAX - 15,  SIZE_MAX - 4095, SIZE_MAX - 65535, (size_t)PTRDIFF_MAX + 1,
    PTRDIFF_MAX - 8, (size_t)1 << 56};
static const volatile size_t kHalfWidth = (size_t)1 << 32;

#define CHECK_FAILS_WITH(error, call) \
  do {                                \
    errno = 0;                        \
    CHECK((call) == NULL);            \
    CHECK_THAT(errno, ==, error);     \
  } while (0)

// Every small size, and then steps of about an eighth.
static size_t next_size(size_t size) { return size < 1100 ? size + 1 : size + size / 8 + 1; }

static void fill(void* block, size_t size, size_t seed) {
  for (size_t i = 0; i < size; i++) ((unsigned char*)block)[i] = (unsigned char)(seed + i % 251);
}

static bool is_filled(const void* block, size_t size, size_t seed) {
  for (size_t i = 0; i < size; i++) {
    if (((const unsigned char*)block)[i] != (unsigned char)(seed + i % 251)) return false;
  }
  return true;
}

static bool is_zero(const char* block, size_t size) {
  return size == 0 || (block[0] == 0 && memcmp(block, block + 1, size - 1) == 0);
}

static void use_and_free(void* block, size_t size, size_t alignment) {
  CHECK(block);
  CHECK_THAT((uintptr_t)block % alignment, ==, 0);
  CHECK_THAT(malloc_usable_size(block), >=, size);
  memset(block, 0xa7, size);
  free(block);
}

CASE(blocks_are_aligned_and_do_not_overlap) {
  enum { kCopies = 3 };
  static void* blocks[4000];
  size_t count = 0;
  for (size_t size = 1; size < 600000; size = next_size(size)) {
    for (int copy = 0; copy < kCopies; copy++, count++) {
      void* block = blocks[count] = malloc(size);
      CHECK(block && malloc_usable_size(block) >= size);
      CHECK_THAT((uintptr_t)block % (size < 16 ? 8 : 16), ==, 0);
      fill(block, malloc_usable_size(block), count);
    }
  }
  while (count-- > 0) {
    CHECK(is_filled(blocks[count], malloc_usable_size(blocks[count]), count));
    free(blocks[count]);
  }
}

CASE(zero_sizes_give_distinct_blocks) {
  void* blocks[] = {malloc(0),      malloc(0),        calloc(0, 8),         calloc(8, 0),
                    NULL,           realloc(NULL, 0), aligned_alloc(64, 0), valloc(0),
                    memalign(32, 0)};
  CHECK(posix_memalign(&blocks[4], 16, 0) == 0);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    CHECK(blocks[i]);
    for (size_t j = 0; j < i; j++) CHECK(blocks[i] != blocks[j]);
  }
  for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
}

CASE(null_is_no_block) {
  free(NULL);
  CHECK_THAT(malloc_usable_size(NULL), ==, 0);
  use_and_free(realloc(NULL, 100), 100, 16);
  use_and_free(reallocarray(NULL, 10, 10), 100, 16);
}

CASE(impossible_sizes_fail_with_enomem) {
  for (size_t i = 0; i < COUNT_OF(kImpossibleSizes); i++) {
    const size_t size = kImpossibleSizes[i];
    void* untouched = &untouched;
    CHECK_FAILS_WITH(ENOMEM, malloc(size));
    CHECK_FAILS_WITH(ENOMEM, calloc(1, size));
    CHECK_FAILS_WITH(ENOMEM, realloc(NULL, size));
    CHECK_FAILS_WITH(ENOMEM, aligned_alloc(4096, size));
    CHECK_THAT(posix_memalign(&untouched, 1 << 20, size), ==, ENOMEM);
    CHECK(untouched == &untouched);
  }
}

CASE(products_that_overflow_fail) {
  void* volatile block = malloc(40);
  fill(block, 40, 1);
  CHECK_FAILS_WITH(ENOMEM, calloc(kHalfWidth, kHalfWidth));
  CHECK_FAILS_WITH(ENOMEM, calloc(kImpossibleSizes[4] + 1, 2));
  CHECK_FAILS_WITH(ENOMEM, reallocarray(block, kHalfWidth, kHalfWidth));
  CHECK(is_filled(block, 40, 1));
  free(block);
}

CASE(calloc_clears_reused_memory) {
  for (size_t size = 1; size < 6000000; size += size / 3 + 1) {
    char* blocks[4];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = memset(malloc(size), 0xff, size);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
      blocks[i] = calloc(size, 1);
      CHECK(blocks[i] && is_zero(blocks[i], size));
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++) use_and_free(blocks[i], size, 8);
  }
}

CASE(calloc_of_a_huge_block_touches_nothing) {
  const long before = process_status("VmRSS");
  const char* block = calloc(1, 1 << 30);
  CHECK(block && is_zero(block + (1 << 29), 4096));
  CHECK_THAT(process_status("VmRSS") - before, <, 16 << 10);
}

CASE(realloc_keeps_contents_between_any_two_sizes) {
  static const size_t sizes[] = {1, 16, 17, 100, 1024, 1025, 8192, 20000, 65536, 70000, 1500000};
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    for (size_t j = 0; j < COUNT_OF(sizes); j++) {
      void* block = malloc(sizes[i]);
      const size_t usable = malloc_usable_size(block);
      fill(block, usable, j);
      block = realloc(block, sizes[j]);
      CHECK(block && is_filled(block, usable < sizes[j] ? usable : sizes[j], j));
      use_and_free(block, sizes[j], 8);
    }
  }
}

CASE(blocks_that_grow_side_by_side_keep_their_contents) {
  char* blocks[3] = {0};
  for (size_t old = 0, size = 5; size < 8000000; old = size, size += size / 2) {
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
      blocks[i] = realloc(blocks[i], size);
      CHECK(blocks[i] && is_filled(blocks[i], old, i));
      fill(blocks[i], size, i);
    }
  }
}

CASE(failed_realloc_keeps_its_block) {
  for (size_t size = 24; size < 3000000; size *= 50) {
    void* volatile block = malloc(size);
    fill(block, size, 9);
    for (size_t i = 0; i < COUNT_OF(kImpossibleSizes); i++) {
      CHECK(realloc(block, kImpossibleSizes[i]) == NULL);
    }
    void* other = malloc(size);
    CHECK(other != block);
    use_and_free(other, size, 8);
    CHECK(is_filled(block, size, 9));
    free(block);
  }
}

CASE(free_and_realloc_to_zero_release_at_once) {
  const long before = process_status("VmHWM");
  for (int i = 0; i < 3000; i++) {
    const size_t size = i % 2 ? 3000 : 100000;
    CHECK(realloc(memset(malloc(size), 1, size), 0) == NULL);
    use_and_free(malloc(size), size, 16);
  }
  CHECK_THAT(process_status("VmHWM") - before, <, 4 << 10);
}

CASE(every_alignment_is_honoured) {
  for (size_t alignment = 8; alignment <= 1 << 24; alignment *= 2) {
    for (size_t size = 1; size < 500000; size = size * 5 + 3) {
      void* block = NULL;
      CHECK_THAT(posix_memalign(&block, alignment, size), ==, 0);
      void* second = aligned_alloc(alignment, size);
      use_and_free(memalign(alignment, size), size, alignment);
      use_and_free(second, size, alignment);
      CHECK_THAT((uintptr_t)block % alignment, ==, 0);
      fill(block, size, 3);
      block = realloc(block, 2 * size);
      CHECK(block && is_filled(block, size, 3));
      free(block);
    }
  }
  use_and_free(valloc(10), 10, getpagesize());
}

CASE(posix_memalign_refuses_bad_alignments) {
  static const size_t alignments[] = {0, 1, 2, 4, 12, 24, 4097, SIZE_MAX};
  for (size_t i = 0; i < COUNT_OF(alignments); i++) {
    void* untouched = &untouched;
    CHECK_THAT(posix_memalign(&untouched, alignments[i], 64), ==, EINVAL);
    CHECK(untouched == &untouched);
  }
}

CASE(success_leaves_errno_alone) {
  errno = EDOM;
  for (size_t size = 1; size < 40000000; size = size * 3) {
    free(realloc(malloc(size), 2 * size));
    free(calloc(1, size));
    CHECK_THAT(errno, ==, EDOM);
  }
}

enum { kHandedOver = 5000 };

static void* make_blocks(void* blocks) {
  for (size_t i = 0; i < kHandedOver; i++) fill(((void**)blocks)[i] = malloc(200 + i % 400), 16, i);
  return NULL;
}

static void* free_blocks(void* blocks) {
  for (size_t i = 0; i < kHandedOver; i++) {
    CHECK(is_filled(((void**)blocks)[i], 16, i));
    free(((void**)blocks)[i]);
  }
  return NULL;
}

CASE(memory_freed_by_another_thread_is_used_again) {
  static void* blocks[kHandedOver];
  for (int round = 0; round < 30; round++) {  // 2 MB each
    make_blocks(blocks);
    join_thread(start_thread(free_blocks, blocks));
  }
  CHECK_THAT(process_status("VmHWM"), <, 32 << 10);
}

CASE(memory_of_exited_threads_is_used_again) {
  static void* blocks[kHandedOver];
  for (int round = 0; round < 30; round++) {
    join_thread(start_thread(make_blocks, blocks));
    free_blocks(blocks);
  }
  CHECK_THAT(process_status("VmHWM"), <, 32 << 10);
}

static pthread_key_t last_key;
static int destructor_calls;

static void allocate_in_destructor(void* block) {
  CHECK(is_filled(block, 300, 5));
  free(block);
  fill(block = malloc(300), 300, 5);
  destructor_calls++;
  pthread_setspecific(last_key, block);
}

static void* arm_destructor(void* unused) {
  void* block = malloc(300);
  fill(block, 300, 5);
  pthread_setspecific(last_key, block);
  return unused;
}

CASE(works_in_the_last_round_of_thread_destructors) {
  CHECK(pthread_key_create(&last_key, allocate_in_destructor) == 0);
  for (int i = 0; i < 50; i++) join_thread(start_thread(arm_destructor, NULL));
  CHECK_THAT(destructor_calls, ==, 50 * sysconf(_SC_THREAD_DESTRUCTOR_ITERATIONS));
}

// The cases named glibc_ are about promises that jemalloc does not make.

CASE(glibc_small_blocks_are_aligned_to_sixteen) {
  for (size_t size = 0; size < 64; size++) CHECK_THAT((uintptr_t)malloc(size % 16) % 16, ==, 0);
}

CASE(glibc_memalign_rounds_the_alignment_up) {
  static const volatile size_t asked[] = {0, 3, 24, 100, 5000};
  static const size_t given[] = {16, 16, 32, 128, 8192};
  for (size_t i = 0; i < COUNT_OF(asked); i++) use_and_free(memalign(asked[i], 50), 50, given[i]);
  CHECK_FAILS_WITH(EINVAL, memalign(kImpossibleSizes[0], 1));
  CHECK_FAILS_WITH(ENOMEM, memalign(kImpossibleSizes[4], 1));
}

CASE(glibc_pvalloc_gives_whole_pages) {
  const size_t page = getpagesize();
  use_and_free(pvalloc(1), page, page);
  use_and_free(pvalloc(page + 1), 2 * page, page);
  CHECK_FAILS_WITH(ENOMEM, pvalloc(kImpossibleSizes[0]));
  CHECK_FAILS_WITH(ENOMEM, valloc(kImpossibleSizes[0]));
}

CASE(glibc_failed_realloc_sets_errno) {
  void* volatile block = malloc(10);
  for (size_t i = 0; i < COUNT_OF(kImpossibleSizes); i++) {
    CHECK_FAILS_WITH(ENOMEM, realloc(block, kImpossibleSizes[i]));
  }
}

// Under the kernel's default policy, which refuses what could never fit.
CASE(glibc_a_block_far_beyond_memory_is_refused) {
  FILE* policy = fopen("/proc/sys/vm/overcommit_memory", "r");
  if (!policy || fgetc(policy) == '1') skip_case("the kernel grants any request");
  CHECK_FAILS_WITH(ENOMEM, malloc(kHalfWidth << 12));
  use_and_free(malloc(1 << 20), 1 << 20, 16);
}

static size_t bytes_in_use(void) {
  const struct mallinfo2 info = mallinfo2();
  return info.uordblks + info.hblkhd;
}

CASE(glibc_mallinfo_and_trim_follow_the_heap) {
  enum { kCount = 30000, kSize = 1000, kTotal = kCount * kSize };
  static void* blocks[kCount];
  CHECK_THAT(mallopt(M_TRIM_THRESHOLD, 1 << 30), ==, 1);
  const size_t before = bytes_in_use();
  for (int i = 0; i < kCount; i++) blocks[i] = memset(malloc(kSize), 1, kSize);
  CHECK_THAT(bytes_in_use() - before, >, kTotal * 0.95);
  CHECK_THAT(bytes_in_use() - before, <, kTotal * 1.2);
  const long resident = process_status("VmRSS");
  for (int i = 0; i < kCount; i++) free(blocks[i]);
  CHECK_THAT(bytes_in_use() - before, <, kTotal / 10);
  malloc_trim(0);
  CHECK_THAT(resident - process_status("VmRSS"), >, 0.8 * kTotal / 1024);
}

CASE(free_sized_releases_its_block) {
  void (*release)(void*, size_t) = dlsym(RTLD_DEFAULT, "free_sized");
  CHECK(release);
  const long before = process_status("VmHWM");
  for (int i = 0; i < 10000; i++) release(memset(malloc(2000), 1, 2000), 2000);
  release(NULL, 0);
  CHECK_THAT(process_status("VmHWM") - before, <, 4 << 10);
}
