// Memory that the program is not using goes back to the system, with no collection.
#include <malloc.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "scenes.h"

enum { kKiB = 1 << 10, kMiB = 1 << 20, kPage = 4096 };

static void* kept;
static long resident_at_start;

static void* filled(size_t size) {
  void* block = malloc(size);
  CHECK(block);
  escape(memset(block, 1, size));
  return block;
}

static void build(void** list, size_t total, size_t size) {
  for (size_t made = 0; made < total; made += size) {
    void** block = filled(size);
    *block = *list;
    *list = block;
  }
}

static void release(void** list) {
  while (*list) {
    void* block = *list;
    *list = *(void**)block;
    free(block);
  }
}

static void start_measuring(void) { resident_at_start = process_status("VmRSS"); }
static long added_mib(void) { return (process_status("VmRSS") - resident_at_start) / kKiB; }

static void expect_to_fall_below(long mib) {
  const double deadline = now_ms() + 20000;
  while (added_mib() >= mib && now_ms() < deadline) usleep(20000);
  CHECK_THAT(added_mib(), <, mib);
}

// With no thread of the library's left, nothing can wake the process.
static void expect_threads_to_fall_to(long threads) {
  const double deadline = now_ms() + 20000;
  while (process_status("Threads") > threads && now_ms() < deadline) usleep(20000);
  CHECK_THAT(process_status("Threads"), ==, threads);
}

// The repeats teach the pool that the program wants its memory again.
static void make_bursts(size_t total, size_t size) {
  start_measuring();
  for (int burst = 0; burst < 3; burst++) {
    void* list = NULL;
    build(&list, total, size);
    release(&list);
  }
}

CASE(a_large_buffer_goes_back_while_the_program_idles) {
  make_bursts(96 * kMiB, 96 * kMiB);
  expect_to_fall_below(10);
  expect_threads_to_fall_to(1);
}

CASE(bursts_in_a_small_heap_go_back_while_the_program_idles) {
  make_bursts(40 * kMiB, kMiB);
  expect_to_fall_below(10);
  expect_threads_to_fall_to(1);
}

CASE(holes_in_a_small_heap_go_back_while_the_program_idles) {
  void* others = NULL;
  start_measuring();
  for (int i = 0; i < 40 * kMiB / 1000; i++) build(i % 64 == 0 ? &kept : &others, 1, 1000);
  release(&others);
  expect_to_fall_below(14);
  expect_threads_to_fall_to(1);
}

static void do_nothing(void) {}
static void expect_little_memory(void) { CHECK_THAT(added_mib(), <, 12); }

CASE(what_was_freed_goes_back_before_a_fork) {
  make_bursts(64 * kMiB, 5000);
  expect_clean_run_in_child(expect_little_memory);
  CHECK_THAT(process_status("Threads"), ==, 1);
  expect_little_memory();
}

// No helper may start this soon after a fork.
CASE(what_is_freed_just_after_a_fork_goes_back) {
  make_bursts(96 * kMiB, 96 * kMiB);
  kept = filled(96 * kMiB);
  expect_clean_run_in_child(do_nothing);
  free(kept);
  CHECK_THAT(process_status("Threads"), ==, 1);
  expect_to_fall_below(10);
}

CASE(what_was_freed_goes_back_before_a_change_of_user) {
  make_bursts(64 * kMiB, 5000);
  CHECK(seteuid(geteuid()) == 0);
  expect_little_memory();
}

CASE(a_reserve_that_was_asked_for_outlasts_a_fork) {
  CHECK(mallopt(M_TRIM_THRESHOLD, 128 * kMiB) == 1);
  make_bursts(32 * kMiB, 5000);
  CHECK(seteuid(geteuid()) == 0);
  expect_clean_run_in_child(do_nothing);
  CHECK_THAT(added_mib(), >=, 32);
}

// A pool of threads, which run `job` one at a time.
enum { kMostThreads = 200 };
static sem_t turns[kMostThreads];
static sem_t job_is_done;
static void (*job)(void);
static uint64_t random_state;

static void* serve(void* turn) {
  for (;;) {
    while (sem_wait(turn) != 0) continue;
    job();
    sem_post(&job_is_done);
  }
  return NULL;
}

static void run_on(int thread, void (*next_job)(void)) {
  job = next_job;
  sem_post(&turns[thread]);
  while (sem_wait(&job_is_done) != 0) continue;
}

static void start_pool(int threads) {
  CHECK(sem_init(&job_is_done, 0, 0) == 0);
  for (int i = 0; i < threads; i++) {
    CHECK(sem_init(&turns[i], 0, 0) == 0);
    start_thread(serve, &turns[i]);
  }
  start_measuring();
}

static void make_message(void) {
  kept = filled(2 * kKiB + next_random(&random_state) % (62 * kKiB));
}
static void free_message(void) { free(kept); }

CASE(threads_that_free_messages_cache_little_between_them) {
  start_pool(kMostThreads);
  for (int i = 0; i < 120 * kMostThreads; i++) {
    make_message();
    run_on(i % kMostThreads, free_message);
  }
  CHECK_THAT(added_mib(), <, 32);
}

static void use_buffers(void) {
  for (size_t size = 64; size < 200 * kKiB; size += size / 6) free(filled(size));
}

CASE(threads_that_use_buffers_cache_little_between_them) {
  start_pool(kMostThreads);
  for (int i = 0; i < 2 * kMostThreads; i++) run_on(i % kMostThreads, use_buffers);
  CHECK_THAT(added_mib(), <, 48);
}

CASE(trim_empties_the_caches_of_other_threads_each_time) {
  enum { kThreads = 8 };
  start_pool(kThreads);
  for (int round = 0; round < 3; round++) {
    for (int i = 0; i < kThreads; i++) run_on(i, use_buffers);
    CHECK_THAT(added_mib(), >=, 6);
    CHECK_THAT(malloc_trim(0), ==, 1);
    CHECK_THAT(added_mib(), <, 4);
  }
}

// Bins grow for a thread that runs them dry and overflows them in turn.
static void earn_a_large_cache(void) {
  for (size_t size = 4 * kKiB; size < 200 * kKiB; size += size / 4) {
    for (int swing = 0; swing < 150; swing++) {
      void* blocks[15];
      for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = swing < 149 ? malloc(size) : filled(size);
      escape(blocks);
      for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
    }
  }
}

CASE(the_caches_of_idle_threads_are_emptied_without_a_collection) {
  start_pool(2);
  for (int i = 0; i < 2; i++) run_on(i, earn_a_large_cache);
  CHECK_THAT(added_mib(), >=, 16);
  const uint64_t collections = current_stats().collections;
  expect_to_fall_below(10);
  expect_threads_to_fall_to(3);
  CHECK_THAT(current_stats().collections, ==, collections);
  run_on(0, earn_a_large_cache);
  CHECK_THAT(added_mib(), >=, 10);
}

static void use_and_check_buffers(void) {
  static __thread unsigned char fill;
  unsigned char* blocks[12];
  const size_t size = 3000 + 250 * ++fill;
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = memset(malloc(size), fill + i, size);
  escape(blocks);
  for (size_t i = 0; i < COUNT_OF(blocks); i++) {
    CHECK(blocks[i][0] == (unsigned char)(fill + i) &&
          memcmp(blocks[i], blocks[i] + 1, size - 1) == 0);
    free(blocks[i]);
  }
}

CASE(trim_takes_nothing_that_busy_threads_are_using) {
  int releases = 0;
  start_repeating(use_and_check_buffers);
  for (const double end = now_ms() + 1000; now_ms() < end || releases < 20; usleep(200))
    releases += malloc_trim(0);
  stop_repeating();
  CHECK_THAT(current_stats().total_pause_us, >, 0);
}

static void use_little(void) {
  void* list = NULL;
  build(&list, 1000, 100);
  release(&list);
}

static double thread_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return (double)time.tv_sec * 1e3 + (double)time.tv_nsec / 1e6;
}

// The least of several tries, since other work on the machine only adds to it.
static double cost_of_trimming(void) {
  double least = 1e9;
  for (int try = 0; try < 10; try++) {
    const double start = thread_ms();
    for (int i = 0; i < 100; i++) {
      use_little();
      malloc_trim(0);
    }
    if (thread_ms() - start < least) least = thread_ms() - start;
  }
  return least;
}

CASE(trim_costs_no_more_beside_idle_threads_and_a_large_heap) {
  disable_collection();
  const double alone = cost_of_trimming();
  start_pool(100);
  for (int i = 0; i < 100; i++) run_on(i, use_little);
  for (int i = 0; i < 8000; i++) escape(malloc(60000));
  CHECK_THAT(1000 * cost_of_trimming(), <, 1000 * 5 * alone);
  CHECK_THAT(current_stats().total_pause_us, ==, 0);
}

static void expect_shrinking_to_give_back(size_t from, size_t to) {
  enum { kTotal = 24 * kMiB };
  static void* blocks[kTotal / 1000];
  malloc_trim(0);
  start_measuring();
  for (size_t i = 0; i < kTotal / to; i++) {
    blocks[i] = realloc(filled(from), to);
    CHECK(blocks[i] && ((char*)blocks[i])[to - 1] == 1);
  }
  CHECK_THAT(added_mib(), <=, kTotal / kMiB * 4 / 3);
  for (size_t i = 0; i < kTotal / to; i++) free(blocks[i]);
}

CASE(realloc_gives_back_what_a_block_has_shrunk_by) {
  expect_shrinking_to_give_back(2000, 1100);
  expect_shrinking_to_give_back(64 * kKiB, 36 * kKiB);
  expect_shrinking_to_give_back(60 * kKiB, 34 * kKiB);
  expect_shrinking_to_give_back(260 * kKiB, 132 * kKiB);
}

static size_t moves_of(char** block, size_t size) {
  const uintptr_t before = (uintptr_t)*block;
  *block = realloc(*block, size);
  CHECK(*block);
  return (uintptr_t)*block != before;
}

CASE(a_block_that_grows_by_steps_or_wavers_seldom_moves) {
  char* block = NULL;
  size_t moves = 0;
  for (size_t size = 16; size < 250 * kKiB; size += 16) {
    moves += moves_of(&block, size) + moves_of(&block, size - 8) + moves_of(&block, size);
  }
  CHECK_THAT(moves, <, 70);
  block = realloc(block, 20 * kKiB);
  CHECK_THAT(malloc_usable_size(block), <, 25 * kKiB);
  free(block);
}

CASE(aligned_pages_take_no_memory_for_the_spare_byte) {
  enum { kTotal = 64 * kMiB };
  start_measuring();
  for (size_t i = 0; i < kTotal / kPage; i++) {
    void** page = aligned_alloc(kPage, kPage);
    CHECK(page && (uintptr_t)page % kPage == 0);
    *(void**)memset(page, 1, kPage) = kept;
    kept = page;
  }
  CHECK_THAT(added_mib(), <, kTotal / kMiB * 5 / 4);
}

static NOINLINE uintptr_t new_page(void) {
  return hide(memset(aligned_alloc(kPage, kPage), 1, kPage));
}
static NOINLINE void keep_by_its_end(uintptr_t page) { kept = (char*)unhide(page) + kPage; }

CASE(a_pointer_just_past_an_aligned_page_keeps_it_and_no_neighbour) {
  static uintptr_t pages[3];
  for (size_t i = 0; i < COUNT_OF(pages); i++) pages[i] = new_page();
  keep_by_its_end(pages[1]);
  escape(&kept);
  collect_now();
  CHECK(is_allocated(pages[1]));
  CHECK(!is_allocated(pages[0]) && !is_allocated(pages[2]));
}
