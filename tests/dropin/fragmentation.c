// Objects cannot move, so the space around them is reused and returned.
#include <fcntl.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scenes.h"

enum { kMiB = 1 << 20 };

static void* kept;
static void* others;

static void push_block(void** list, size_t size) {
  void** block = malloc(size);
  CHECK(block);
  *(void**)memset(block, 1, size) = *list;
  *list = block;
}

static void free_list(void** list) {
  while (*list) {
    void* block = *list;
    *list = *(void**)block;
    free(block);
  }
}

// Unlinked one by one, so that a stale pointer could keep one block alive but not the rest.
static void lose_list(void** list) {
  while (*list) *list = __atomic_exchange_n((void**)*list, NULL, __ATOMIC_RELAXED);
  collect_now();
}

static size_t length_of(void* list) {
  size_t length = 0;
  for (; list; list = *(void**)list) length++;
  return length;
}

static long mapping_count(void) {
  char text[4096];
  long lines = 0;
  const int file = open("/proc/self/maps", O_RDONLY);
  for (ssize_t size; (size = read(file, text, sizeof text)) > 0;) {
    while (size > 0) lines += text[--size] == '\n';
  }
  close(file);
  return lines;
}

static void keep_one_in_64(size_t total) {
  for (size_t i = 0; i < total / 256; i++) push_block(i % 64 == 0 ? &kept : &others, 256);
}

static long percent_of_peak(void) {
  return 100 * process_status("VmRSS") / process_status("VmHWM");
}

static void expect_holes_returned(size_t total, void (*drop)(void**)) {
  keep_one_in_64(total);
  const long mappings = mapping_count();
  drop(&others);
  CHECK_THAT(malloc_trim(0), ==, 1);
  CHECK_THAT(percent_of_peak(), <, 33);
  CHECK_THAT(mapping_count(), <=, mappings + 8);
  collect_now();
  CHECK_THAT(length_of(kept), ==, total / 256 / 64);
  CHECK_THAT(percent_of_peak(), <, 33);
}

CASE(trim_returns_freed_holes) { expect_holes_returned(128 * kMiB, free_list); }
CASE(trim_returns_lost_holes) { expect_holes_returned(128 * kMiB, lose_list); }
SOAK_CASE(trim_returns_freed_holes_of_a_gigabyte) { expect_holes_returned(1024 * kMiB, free_list); }
SOAK_CASE(trim_returns_lost_holes_of_a_gigabyte) { expect_holes_returned(1024 * kMiB, lose_list); }

// The program goes on working, lightly. Afterwards khugepaged gets time to fill the holes again.
SOAK_CASE(holes_return_gradually_and_stay_returned) {
  keep_one_in_64(1024 * kMiB);
  free_list(&others);
  for (int tick = 0; tick < 4000; tick++) {
    for (int i = 0; i < 1000; i++) push_block(&others, 16 + i);
    free_list(&others);
    usleep(10000);
  }
  CHECK_THAT(percent_of_peak(), <, 33);
}

static void expect_phases_fit(size_t live, void (*drop)(void**)) {
  static const size_t sizes[] = {31, 4096, 256, 65536, 1024, 2 * kMiB, 95};
  for (size_t phase = 0; phase < COUNT_OF(sizes); phase++) {
    for (size_t i = 0; i < live / (sizes[phase] + 1); i++) push_block(&others, sizes[phase]);
    drop(&others);
  }
  CHECK_THAT(process_status("VmHWM") * 1024, <=, 1.3 * live);
}

CASE(phases_of_freed_size_classes) { expect_phases_fit(48 * kMiB, free_list); }
CASE(phases_of_lost_size_classes) { expect_phases_fit(48 * kMiB, lose_list); }

CASE(small_blocks_make_way_for_a_large_one) {
  enum { kLive = 50 * kMiB };
  restart_with_options("max_heap=65M");
  for (int round = 0; round < 2; round++) {
    for (size_t i = 0; i < kLive / 64; i++) push_block(&others, 63);
    (round == 0 ? free_list : lose_list)(&others);
    push_block(&others, kLive);
    free_list(&others);
  }
  CHECK_THAT(process_status("VmHWM") * 1024, <=, 1.3 * kLive);
}

CASE(holes_are_filled_before_the_heap_grows) {
  keep_one_in_64(32 * kMiB);
  const long peak = process_status("VmHWM");
  free_list(&others);
  keep_one_in_64(30 * kMiB);
  CHECK_THAT(process_status("VmHWM"), <, peak * 1.1);
}

static pthread_barrier_t idle;

static void* work_then_idle(void* unused) {
  void* list = NULL;
  for (size_t size = 16; size < 16000; size += size / 8) {
    for (size_t total = 0; total < 40000; total += size) push_block(&list, size);
  }
  free_list(&list);
  pthread_barrier_wait(&idle);
  for (;;) pause();
  return unused;
}

CASE(memory_of_idle_threads_is_recovered) {
  enum { kThreads = 24 };
  CHECK(pthread_barrier_init(&idle, NULL, kThreads + 1) == 0);
  for (int i = 0; i < kThreads; i++) start_thread(work_then_idle, NULL);
  pthread_barrier_wait(&idle);
  malloc_trim(0);
  CHECK_THAT(percent_of_peak(), <, 33);
}
