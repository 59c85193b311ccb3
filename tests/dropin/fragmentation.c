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
static void unlink_list(void** list) {
  while (*list) *list = __atomic_exchange_n((void**)*list, NULL, __ATOMIC_RELAXED);
}

static void lose_list(void** list) {
  unlink_list(list);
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

// While a helper marks, an empty block serves only its own size.
static void await_helpers(void) {
  const double deadline = now_ms() + 60000;
  while (process_status("Threads") > 1 && now_ms() < deadline) usleep(1000);
  CHECK_THAT(process_status("Threads"), ==, 1);
}

static void expect_phases_fit(size_t live, void (*drop)(void**)) {
  static const size_t sizes[] = {31, 4096, 256, 65536, 1024, 2 * kMiB, 95};
  for (size_t phase = 0; phase < COUNT_OF(sizes); phase++) {
    for (size_t i = 0; i < live / (sizes[phase] + 1); i++) push_block(&others, sizes[phase]);
    drop(&others);
    await_helpers();
  }
  CHECK_THAT(process_status("VmHWM") * 1024, <=, 1.3 * live);
  CHECK_THAT(current_stats().peak_heap_bytes, <=, 1.3 * live);
}

CASE(phases_of_freed_size_classes) { expect_phases_fit(48 * kMiB, free_list); }
CASE(phases_of_lost_size_classes) { expect_phases_fit(48 * kMiB, lose_list); }

enum { kFreedInCycle = 32 * kMiB };

// Frees small blocks just after a cycle's first stop, while a helper has a long list to follow. The
// pacer is brought to that cycle by blocks that are never touched. Returns the heap's size before.
static uint64_t free_during_a_cycle(void) {
  static void* untouched[1024];
  build_list(&kept, 2000000);
  for (size_t i = 0; i < kFreedInCycle / 16384; i++) push_block(&others, 16383);
  collect_now();
  const uint64_t paused = current_stats().total_pause_us;
  for (size_t i = 0; current_stats().total_pause_us == paused; i++) {
    CHECK(i < COUNT_OF(untouched));
    escape(untouched[i] = malloc(kMiB));
    usleep(1000);
  }
  escape(untouched);
  if (current_stats().concurrent_fallbacks != 0) skip_case("nothing can mark beside the program");
  const uint64_t heap_bytes = current_stats().heap_bytes;
  free_list(&others);
  return heap_bytes;
}

CASE(what_is_freed_during_scouting_goes_back_to_the_system) {
  restart_with_options("max_pause=1us");
  const uint64_t before = free_during_a_cycle();
  const long goal_kib = process_status("VmHWM") - kFreedInCycle / 2 / 1024;
  const double deadline = now_ms() + 20000;
  while (process_status("VmRSS") > goal_kib && now_ms() < deadline) usleep(10000);
  CHECK_THAT(process_status("VmRSS"), <=, goal_kib);
  CHECK_THAT(current_stats().heap_bytes, <, before - 0.9 * kFreedInCycle);
}

CASE(what_is_freed_during_a_cycle_that_is_given_up_serves_other_sizes) {
  restart_with_options("concurrent=1");
  const uint64_t before = free_during_a_cycle();
  CHECK(seteuid(geteuid()) == 0);
  CHECK_THAT(current_stats().heap_bytes, <, before - 0.9 * kFreedInCycle);
}

static void expect_freed_block_to_leave_the_heap(void) {
  const uint64_t before = current_stats().heap_bytes;
  free_list(&kept);
  CHECK_THAT(current_stats().heap_bytes, <=, before - kMiB);
}

// With this much garbage, most of a cycle goes by while a helper looks for evidence in it.
CASE(a_child_that_is_forked_during_a_cycle_gives_blocks_back) {
  static void* untouched[1024];
  restart_with_options("concurrent=1");
  push_block(&kept, kMiB);
  for (size_t i = 0; i < 48 * kMiB / 32; i++) push_block(&others, 31);
  await_helpers();
  start_holder(hold_still);  // or fork would give the cycle up
  unlink_list(&others);
  for (size_t i = 0; current_stats().unreachable_bytes < 40 * kMiB; i++) {
    CHECK(i < COUNT_OF(untouched));
    escape(untouched[i] = malloc(kMiB));
    expect_clean_run_in_child(expect_freed_block_to_leave_the_heap);
  }
  escape(untouched);
}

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

CASE(near_a_limit_a_large_block_waits_for_what_was_freed_during_a_cycle) {
  enum { kBulk = 64 * kMiB, kCap = 170 * kMiB };
  restart_with_options("concurrent=1,max_heap=170M");
  disable_collection();
  build_list(&kept, 1000000);
  for (size_t i = 0; i < kBulk / kMiB; i++) push_block(&others, kMiB - 1);
  enable_collection();
  collect_now();
  const uint64_t before = current_stats().heap_bytes;
  const pthread_t collector = start_one_collection();
  free_list(&others);
  push_block(&others, kBulk);
  join_thread(collector);
  CHECK_THAT(current_stats().peak_heap_bytes, <, (before + kCap) / 2 + kMiB);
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
