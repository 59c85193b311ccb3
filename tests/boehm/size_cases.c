// The heap's size: limits on it, expanding it, and how small it stays.
#include <stdlib.h>
#include <string.h>

#include "helpers.h"

enum { kMebibyte = 1 << 20 };

static void** list;

// Returns how many bytes could be added to the list.
static size_t fill_heap(size_t size) {
  size_t total = 0;
  GC_set_warn_proc(GC_ignore_warn_proc);
  for (void** node; (node = GC_malloc(size)) != NULL; list = node) {
    *node = list;
    total += size;
    CHECK_THAT(total, <, 100 * kMebibyte);
  }
  return total;
}

static void* churn_every_size(void* rounds) {
  void* kept[2][100];
  for (size_t round = 0; round < (size_t)rounds; ++round) {
    const size_t index = round % COUNT_OF(kept[0]);
    kept[0][index] = GC_malloc(20 * index + 1);
    kept[1][index] = GC_malloc_atomic(20 * index + 1);
    CHECK(kept[0][index] != NULL && kept[1][index] != NULL);
  }
  escape(kept);
  return NULL;
}

CASE(a_tiny_limit_holds_objects_of_every_size) {
  GC_set_max_heap_size(kMebibyte);
  GC_INIT();
  churn_every_size((void*)10000);
  const size_t filled = fill_heap(500);
  CHECK(filled > kMebibyte / 3 && filled < 3 * kMebibyte / 2);
  CHECK_THAT(GC_get_heap_size(), <=, kMebibyte);
}

CASE(threads_share_a_small_limit) {
  GC_INIT();
  GC_set_max_heap_size(4 * kMebibyte);
  GC_set_max_retries(2);
  pthread_t threads[4];
  for (size_t index = 0; index < COUNT_OF(threads); ++index) {
    threads[index] = start_known_thread(churn_every_size, (void*)10000);
  }
  for (size_t index = 0; index < COUNT_OF(threads); ++index) {
    CHECK(pthread_join(threads[index], NULL) == 0);
  }
  CHECK_THAT(GC_get_heap_size(), <=, 4 * kMebibyte);
}

CASE(a_limit_below_the_present_size_only_stops_growth) {
  static void* kept[24];
  GC_INIT();
  for (size_t index = 0; index < COUNT_OF(kept); ++index) kept[index] = GC_malloc(kMebibyte - 16);
  GC_set_max_heap_size(4 * kMebibyte);
  memset(kept, 0, sizeof kept / 2);
  wipe_stack();
  GC_gcollect();
  const size_t filled = fill_heap(1000);
  CHECK(filled > 8 * kMebibyte && filled < 30 * kMebibyte);
  escape(kept);
  GC_set_max_heap_size(0);
  CHECK(GC_malloc(40 * kMebibyte) != NULL);
}

CASE(the_heap_can_be_expanded_up_to_its_limit_and_filled) {
  enum { kLimit = 10000000 };
  GC_set_max_heap_size(kLimit);
  GC_INIT();
  CHECK(GC_get_heap_size() > 0 && GC_get_free_bytes() > 0);
  CHECK(GC_expand_hp(kLimit - GC_get_heap_size()) && !GC_expand_hp(kMebibyte));
  CHECK(GC_get_heap_size() <= kLimit && GC_get_heap_size() > kLimit - 8192);
  CHECK_THAT(fill_heap(1000), >, kLimit * 8 / 10);
}

CASE(pacing_keeps_a_small_heap_small) {
  GC_INIT();
  GC_gcollect();
  const long before = process_status("RssAnon");
  for (int count = 0; count < 500000; ++count) escape(GC_malloc(16 + count % 8 * 16));
  CHECK_THAT(process_status("RssAnon") - before, <, 2048);
}

static void expect_counted(size_t before, size_t bytes) {
  const size_t counted = GC_get_total_bytes() - before;
  CHECK_THAT(counted, >=, bytes - 8192);
  CHECK_THAT(counted, <=, bytes + 8192);
}

CASE(the_total_counts_each_allocation_once) {
  static void* objects[5000];
  GC_INIT();
  size_t before = GC_get_total_bytes();
  for (size_t count = 0; count < COUNT_OF(objects); ++count) GC_free(GC_malloc(63));
  expect_counted(before, COUNT_OF(objects) * 64);

  before = GC_get_total_bytes();
  for (size_t index = 0; index < COUNT_OF(objects); ++index) objects[index] = GC_malloc(127);
  for (size_t index = 0; index < COUNT_OF(objects); ++index) GC_free(objects[index]);
  GC_free(GC_malloc_atomic(kMebibyte - 1));
  GC_gcollect();
  expect_counted(before, COUNT_OF(objects) * 128 + kMebibyte);
}
