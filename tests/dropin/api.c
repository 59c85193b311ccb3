// The basics of msgc.h, in a program linked with -lmsgc.
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "support/survival.h"

static void** volatile holder;

CASE(version_has_three_numbers) {
  unsigned major = 0, minor = 0, patch = 0;
  char rest = 0;
  CHECK_THAT(sscanf(msgc_version(), "%u.%u.%u%c", &major, &minor, &patch, &rest), ==, 3);
}

CASE(pointer_free_blocks_are_not_scanned) {
  for (size_t size = 8; size < 3000000; size *= 7) {
    holder = msgc_malloc_pointer_free(size);
    plant_victim(holder);
    expect_victims_reclaimed();
    holder = realloc(holder, 5 * size);
    plant_victim(holder);
    expect_victims_reclaimed();
    CHECK(msgc_base(holder) == holder);
    free(holder);
  }
}

CASE(pointer_free_blocks_are_reclaimed) {
  for (int i = 0; i < 1000; i++) escape(msgc_malloc_pointer_free(1000));
  collect_garbage();
  CHECK_THAT(current_stats().reclaimed_bytes, >=, 990 * 1000);
}

static NOINLINE uintptr_t hidden_uncollectable_holder(size_t size) {
  void* block = realloc(msgc_malloc_uncollectable(size), 3 * size);
  plant_victim(block);
  return hide(block);
}

static NOINLINE void free_hidden(uintptr_t hidden) { free(unhide(hidden)); }

CASE(uncollectable_blocks_are_roots_until_freed) {
  for (size_t size = 8; size < 3000000; size *= 20) {
    const uintptr_t hidden = hidden_uncollectable_holder(size);
    expect_survival();
    free_hidden(hidden);
    expect_victims_reclaimed();
  }
  CHECK_THAT(current_stats().hides_pointers, ==, 0);
}

static NOINLINE void leave_pointer_in_freed_block(size_t size) {
  void** block = malloc(size);
  plant_victim(&block[2]);
  holder = block;
  free(block);
}

CASE(freed_blocks_keep_nothing_alive) {
  for (size_t size = 32; size < 1000000; size *= 12) {
    leave_pointer_in_freed_block(size);
    expect_victims_reclaimed();
  }
}

CASE(special_allocation_fails_like_malloc) {
  static const volatile size_t too_large = SIZE_MAX - 100;
  errno = 0;
  CHECK(!msgc_malloc_pointer_free(too_large) && errno == ENOMEM);
  errno = 0;
  CHECK(!msgc_malloc_uncollectable(too_large) && errno == ENOMEM);
  CHECK(msgc_malloc_pointer_free(0) && msgc_malloc_uncollectable(0));
}

CASE(added_roots_count_until_removed) {
  holder = msgc_malloc_pointer_free(800);
  CHECK_THAT(msgc_add_roots(holder, 800), ==, 0);
  plant_victim(&holder[99]);
  expect_survival();
  CHECK_THAT(msgc_remove_roots(holder, 800), ==, 0);
  expect_victims_reclaimed();
}

CASE(removing_the_middle_of_a_range_keeps_its_ends) {
  holder = msgc_malloc_pointer_free(24);
  CHECK(msgc_add_roots(holder, 24) == 0 && msgc_remove_roots(&holder[1], 8) == 0);
  plant_victim(&holder[1]);
  expect_victims_reclaimed();
  plant_victim(&holder[0]);
  plant_victim(&holder[2]);
  expect_survival();
}

CASE(root_ranges_have_no_fixed_limit) {
  enum { kRanges = 10000 };
  holder = memset(msgc_malloc_pointer_free(16 * kRanges), 0, 16 * kRanges);
  for (int i = 0; i < kRanges; i++) {
    CHECK_THAT(msgc_add_roots(&holder[2 * i], 8), ==, 0);
    if (i % 1000 == 999) plant_victim(&holder[2 * i]);
  }
  expect_survival();
  CHECK_THAT(msgc_remove_roots(holder, 16 * kRanges), ==, 0);
  expect_victims_reclaimed();
}

CASE(odd_root_ranges_do_no_harm) {
  CHECK_THAT(msgc_add_roots((void*)-16, 32), ==, EINVAL);
  CHECK_THAT(msgc_remove_roots((void*)-16, 32), ==, EINVAL);
  CHECK_THAT(msgc_add_roots(NULL, 0), ==, 0);
  CHECK_THAT(msgc_add_roots((void*)4096, 8192), ==, 0);     // not mapped
  CHECK_THAT(msgc_remove_roots((void*)&holder, 8), ==, 0);  // never added, and a root anyway
  plant_victim((void*)&holder);
  expect_survival();
}

CASE(disabling_nests) {
  msgc_disable();
  msgc_disable();
  msgc_enable();
  for (int i = 0; i < 4000; i++) escape(malloc(16000));
  msgc_collect();
  CHECK_THAT(current_stats().collections, ==, 0);
  msgc_enable();
  expect_survival();
}

CASE(an_unmatched_enable_is_ignored) {
  msgc_enable();
  expect_survival();
  const uint64_t before = current_stats().collections;
  msgc_disable();
  msgc_collect();
  CHECK_THAT(current_stats().collections, ==, before);
}

CASE(base_and_size_of_interior_pointers) {
  for (size_t size = 1; size < 10000000; size += size / 4 + 1) {
    char* block = malloc(size);
    const size_t usable = malloc_usable_size(block);
    const size_t offsets[] = {0, size / 2, size - 1, usable - 1};
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
      CHECK(msgc_base(block + offsets[i]) == block);
      CHECK_THAT(msgc_size(block + offsets[i]), ==, usable);
    }
    CHECK(msgc_base(block + usable) == block && msgc_base(block + usable + 1) != block);
    free(block);
  }
}

CASE(other_addresses_have_no_base) {
  char* block = malloc(1);
  const void* others[] = {NULL,
                          (void*)1,
                          (void*)-1,
                          (void*)&holder,
                          &block,
                          map_memory(4096),
                          (void*)((uintptr_t)block + (1 << 30))};
  for (size_t i = 0; i < COUNT_OF(others); i++) {
    CHECK(msgc_base(others[i]) == NULL && msgc_size(others[i]) == 0);
  }
}

CASE(statistics_add_up) {
  enum { kSize = 1 << 20 };
  holder = calloc(1, 2 * kSize);
  for (int i = 0; i < 1024; i++) escape(malloc(1024));
  wipe_traces();
  msgc_collect();
  msgc_collect();
  const struct msgc_stats stats = current_stats();
  CHECK(stats.collections == 2 && stats.skipped == 0 && stats.hides_pointers == 0);
  CHECK(stats.live_bytes >= 2 * kSize && stats.live_bytes < 2.1 * kSize);
  CHECK(stats.reclaimed_bytes > 0.99 * kSize && stats.reclaimed_bytes < 1.1 * kSize);
  CHECK(stats.heap_bytes >= stats.live_bytes && stats.peak_heap_bytes >= 3 * kSize);
  CHECK(stats.max_pause_us > 0 && stats.total_pause_us >= stats.max_pause_us);
}

CASE(statistics_fit_older_and_newer_callers) {
  struct {
    struct msgc_stats known;
    uint64_t later;
  } room;
  msgc_collect();
  memset(&room, 0xff, sizeof room);
  CHECK_THAT(msgc_get_stats(&room.known, 8), ==, 8);
  CHECK(room.known.collections == 1 && room.known.skipped == UINT64_MAX);
  CHECK_THAT(msgc_get_stats(&room.known, sizeof room), ==, sizeof room.known);
  CHECK(room.known.skipped == 0 && room.later == 0);
}

static void* collect_often(void* unused) {
  void* own = NULL;
  plant_victim(&own);
  for (int i = 0; i < 30; i++) {
    errno = EDOM;
    msgc_collect();
    CHECK_THAT(errno, ==, EDOM);
  }
  ((void**)holder)[(uintptr_t)unused] = own;
  return NULL;
}

CASE(several_threads_may_collect_at_once) {
  pthread_t threads[4];
  holder = calloc(COUNT_OF(threads), sizeof *holder);
  for (size_t i = 0; i < COUNT_OF(threads); i++) threads[i] = start_thread(collect_often, (void*)i);
  for (size_t i = 0; i < COUNT_OF(threads); i++) join_thread(threads[i]);
  expect_survival();
  CHECK_THAT(current_stats().skipped, ==, 0);
}
