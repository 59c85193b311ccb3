// What long-lived services need of the core: cycles that end, pacing that is not fooled, leaks that
// do not stay, and no more memory than glibc would use.
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

enum { kKiB = 1024, kMiB = 1 << 20 };
static const size_t kGiB = (size_t)1 << 30;

static void* root;

static void* filled(size_t size) {
  void* block = malloc(size);
  CHECK(block);
  escape(memset(block, 1, size));
  return block;
}

static NOINLINE void leak(size_t mib, size_t size) {
  for (size_t bytes = 0; bytes < mib * kMiB; bytes += size) filled(size);
}

static long resident_mib(void) { return process_status("VmRSS") / kKiB; }

static void start_a_concurrent_cycle(void) {
  restart_with_options("concurrent=1");
  root = filled(16 * kMiB);
  while (process_status("Threads") == 1) filled(16000);
}

CASE(a_cycle_ends_after_the_program_stops_allocating) {
  start_a_concurrent_cycle();
  const double deadline = now_ms() + 20000;
  while (current_stats().collections == 0 && now_ms() < deadline) usleep(1000);
  CHECK_THAT(current_stats().concurrent_collections, ==, 1);
}

static void fork_and_wait(int unused) {
  (void)unused;
  const pid_t child = fork();
  if (child == 0) _exit(0);
  waitpid(child, NULL, 0);
}
static void trim(int pad) { malloc_trim(pad); }
static void change_user(int unused) { CHECK(seteuid(geteuid()) == unused); }

static void expect_cycles_end_despite(void (*disturb)(int)) {
  restart_with_options("concurrent=1,leaks=eager");
  build_list(&root, 300000);
  for (int step = 0; step < 200; step++) {
    for (int i = 0; i < 32; i++) escape(malloc(16000));
    disturb(0);
  }
  CHECK_THAT(current_stats().peak_heap_bytes / kMiB, <, 80 + sandbox_headroom_mib());
  expect_survival();
}

CASE(cycles_end_in_a_program_that_keeps_trimming) { expect_cycles_end_despite(trim); }
CASE(cycles_end_in_a_program_that_keeps_forking) { expect_cycles_end_despite(fork_and_wait); }
CASE(cycles_end_in_a_program_that_keeps_changing_user) { expect_cycles_end_despite(change_user); }

CASE(buffers_freed_during_a_cycle_are_used_again) {
  start_a_concurrent_cycle();
  for (int i = 0; i < 20000; i++) free(malloc(kMiB + i % 7 * 50000));
  CHECK_THAT(current_stats().peak_heap_bytes, <, 64 * kMiB);
}

// However much the heap has grown since growth last started a cycle.
CASE(other_threads_allocate_while_one_collects) {
  static void* untouched;
  restart_with_options("concurrent=1");
  disable_collection();
  build_list(&root, 2000000);
  untouched = malloc(500 * kMiB);
  enable_collection();
  collect_now();  // or growth would start one at the next allocation
  bool went_on = false;
  for (int trial = 0; trial < 20 && !went_on; trial++) {
    const uint64_t before = current_stats().collections;
    const pthread_t collector = start_one_collection();
    free(malloc(300 * kKiB));
    went_on = current_stats().collections == before;
    join_thread(collector);
    if (current_stats().concurrent_fallbacks != 0) skip_case("nothing can mark beside the program");
  }
  escape(&untouched);
  CHECK(went_on);
}

CASE(long_stops_are_avoided_by_default) {
  build_list(&root, 3000000);
  leak_until_collected(2);
  CHECK_THAT(current_stats().concurrent_collections + current_stats().concurrent_fallbacks, >, 0);
  check_victims_intact();
}

// A sound cycle would write-protect the heap, or copy it.
CASE(growth_without_a_leak_is_only_scouted) {
  restart_with_options("max_pause=1us");
  build_list(&root, 6000000);
  if (current_stats().concurrent_fallbacks != 0) skip_case("nothing can mark beside the program");
  if (close_range(~0U, ~0U, 0) != 0) skip_case("a helper cannot have its own descriptors");
  CHECK_THAT(current_stats().total_pause_us, >, 0);
  CHECK_THAT(current_stats().collections, ==, 0);
  // What is lost while the scout works counts as live, so a busy machine must have time to run it.
  for (int step = 0; step < 300 && current_stats().reclaimed_bytes == 0; step++) {
    leak(5, 16000);
    usleep(20000);
  }
  CHECK_THAT(current_stats().reclaimed_bytes, >, 0);
  expect_survival();
}

CASE(max_pause_says_how_long_a_stop_may_be) {
  restart_with_options("max_pause=60s");
  build_list(&root, 3000000);
  leak_until_collected(2);
  CHECK_THAT(current_stats().concurrent_collections + current_stats().concurrent_fallbacks, ==, 0);
}

CASE(a_scratch_buffer_is_not_growth) {
  build_list(&root, 100000);
  for (int i = 0; i < 20; i++) free(malloc(200 * kMiB));
  CHECK_THAT(current_stats().collections, ==, 0);
}

CASE(one_realloc_is_not_two_looks) {
  root = filled(kMiB);
  void* neighbour = filled(kMiB);
  for (size_t size = 12; size < 800; size *= 4) {
    const uint64_t before = current_stats().collections;
    root = realloc(root, size * kMiB);
    CHECK_THAT(current_stats().collections, <=, before + 1);
  }
  free(neighbour);
}

CASE(untouched_memory_earns_no_headroom_and_stays_untouched) {
  root = calloc(1, 2 * kGiB);
  leak(200, 4000);
  escape(calloc(1, kGiB));
  CHECK_THAT(process_status("VmHWM") / kKiB, <, 150);
}

static void fill_with_noise(void* start, size_t size) {
  uint64_t state = 7;
  for (uint64_t* word = start; size >= sizeof *word; size -= sizeof *word)
    *word++ = next_random(&state);
}

static NOINLINE uintptr_t point_into_large_block(uintptr_t* place, size_t offset, uintptr_t tag) {
  char* block = malloc(8 * kMiB);
  *place = (uintptr_t)(block + offset) | tag << 48;
  return hide(block);
}

CASE(noise_keeps_few_large_blocks_and_tagged_pointers_keep_theirs) {
  enum { kLost = 16, kNoise = 64 * kMiB };
  static const uintptr_t forms[][2] = {{8, 0x1234}, {kMiB, 0}, {kMiB, 0xfffc}, {kMiB, 0x0300}};
  uintptr_t lost[kLost], kept[COUNT_OF(forms)];
  fill_with_noise(root = malloc(kNoise), kNoise);
  uintptr_t* places = (uintptr_t*)root + kNoise / 16;
  for (size_t i = 0; i < COUNT_OF(forms); i++)
    kept[i] = point_into_large_block(&places[i], forms[i][0], forms[i][1]);
  for (int i = 0; i < kLost; i++) lost[i] = hide(malloc(8 * kMiB));
  collect_now();
  for (size_t i = 0; i < COUNT_OF(forms); i++) CHECK(is_allocated(kept[i]));
  int left = 0;
  for (int i = 0; i < kLost; i++) left += is_allocated(lost[i]);
  CHECK_THAT(left, <, kLost / 2);
}

// It looks before anything else is allocated, which could take the block's place.
static void expect_large_block_to_survive(uintptr_t block) {
  collect_garbage();
  CHECK(is_allocated(block));
  expect_survival();
}

CASE(without_noise_any_tag_counts_anywhere_in_a_large_block) {
  const uintptr_t block = point_into_large_block((uintptr_t*)&root, kMiB, 0x1234);
  expect_large_block_to_survive(block);
}

// Read three bytes early, each of these pointers is a value beyond the end of the heap.
CASE(real_pointers_are_not_taken_for_noise) {
  enum { kPointers = 1 << 20 };
  uintptr_t* table = root = calloc(1, 64 * kMiB);
  const uintptr_t aligned = ((uintptr_t)table + 16 * kMiB) & -(16 * (uintptr_t)kMiB);
  const uintptr_t pointer = aligned | (aligned >> 40) << 16 | 0xff00;
  for (size_t i = 0; i < kPointers; i++) table[i] = pointer;
  const uintptr_t block = point_into_large_block(&table[kPointers + 8], kMiB, 0x1234);
  expect_large_block_to_survive(block);
}

CASE(repeated_values_are_not_taken_for_noise) {
  enum { kWords = 1 << 20 };
  uintptr_t* table = root = calloc(kWords + 1, sizeof *table);
  for (size_t i = 0; i < kWords; i++) table[i] = (uintptr_t)table + ((uintptr_t)8 << 30) + i % 200;
  expect_large_block_to_survive(point_into_large_block(&table[kWords], kMiB, 0x1234));
}

// Each text takes the slot of the record just freed, whose last word is the text before.
CASE(stale_words_in_reused_slots_do_not_chain_leaks) {
  for (int i = 0; i < 600000; i++) {
    char* text = memcpy(malloc(200), "text", 5);
    void** record = malloc(200);
    record[20] = root = text;
    escape(record);
    free(record);
  }
  CHECK_THAT(current_stats().peak_heap_bytes, <, 80 * kMiB);
}

static void free_a_buffer(void) { free(filled(16 * kMiB)); }

CASE(large_frees_under_an_address_limit_do_not_block_collections) {
  CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){64 * kGiB, 64 * kGiB}) == 0);
  start_repeating(free_a_buffer);
  for (const double end = now_ms() + 500; now_ms() < end;) collect_now();
  stop_repeating();
  expect_survival();
}

CASE(fork_in_a_signal_handler_that_interrupts_the_allocator) {
  static void* blocks[4000];
  signal(SIGALRM, fork_and_wait);
  for (const double end = now_ms() + 700; now_ms() < end;) {
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 30}}, NULL) == 0);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = malloc(3000);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
  }
  expect_survival();
}

static struct flag launched, collected;
static uintptr_t freed_slot;

static void* launch_then_allocate(void* unused) {
  const pid_t child = vfork();  // NOLINT(bugprone-*): this is what launchers do
  if (child == 0) free(malloc(48)), _exit(0);
  expect_clean_exit(child);
  set_flag(&launched);
  await_flag(&collected);
  void* slot = malloc(48);
  free(slot);
  freed_slot = hide(slot);
  return unused;
}

static void* allocate_beside(void* launcher) {
  free(malloc(48));
  set_flag(&collected);
  join_thread(*(pthread_t*)launcher);
  CHECK(hide(malloc(48)) != freed_slot);
  return NULL;
}

CASE(a_first_malloc_in_a_vfork_child_leaves_each_thread_its_own_cache) {
  pthread_t launcher = start_thread(launch_then_allocate, NULL);
  await_flag(&launched);
  collect_now();
  join_thread(start_thread(allocate_beside, &launcher));
}

static int between;
static void free_twice(void) {
  void* blocks[400];
  for (int i = 0; i <= between; i++) blocks[i] = malloc(72);
  for (int i = 0; i <= between; i++) free(blocks[i]);
  free(blocks[0]);
}

CASE(a_double_free_aborts_whatever_is_freed_in_between) {
  for (between = 1; between < 400; between = 3 * between + 1) {
    const struct child_outcome outcome = run_in_child(free_twice);
    CHECK(WIFSIGNALED(outcome.status) && strstr(outcome.errors, "double free"));
  }
}

static void* hold_a_few_blocks(void* ready) {
  for (int size = 16; size < 600; size += 24) {
    void** block = filled(size);
    *block = __atomic_exchange_n(&root, block, __ATOMIC_RELAXED);
  }
  set_flag(ready);
  for (;;) pause();
  return NULL;
}

CASE(idle_threads_take_little_memory) {
  enum { kThreads = 300 };
  const long before = process_status("VmRSS");
  for (int i = 0; i < kThreads; i++) {
    struct flag ready = {0};
    start_thread(hold_a_few_blocks, &ready);
    await_flag(&ready);
  }
  CHECK_THAT((process_status("VmRSS") - before) / kThreads, <, 50);
}

CASE(a_small_program_fits_the_default_limit_on_locked_memory) {
  free(filled(100));
  CHECK_THAT(process_status("VmSize"), <, 8 * kKiB);
}

CASE(a_reserve_stays_when_trimming_is_forbidden) {
  CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1);
  free(filled(64 * kMiB));
  CHECK_THAT(resident_mib(), >=, 64);
  for (int i = 0; i < 500; i++) filled(100 * kKiB);
  CHECK(resident_mib() < 72 && current_stats().collections == 0);
}

CASE(buffers_that_grow_in_turn_seldom_move) {
  char* buffers[4] = {0};
  int moves = 0;
  for (size_t size = 300000; size < (size_t)8 * kMiB; size += 4096) {
    for (size_t i = 0; i < COUNT_OF(buffers); i++) {
      const uintptr_t old = hide(buffers[i]);
      buffers[i] = realloc(buffers[i], size);
      moves += hide(buffers[i]) != old;
    }
  }
  CHECK_THAT(moves, <, 50);
  collect_now();  // no block is made smaller while a cycle is under way
  CHECK_THAT(malloc_usable_size(buffers[0] = realloc(buffers[0], 7 * kMiB)), <, 7.1 * kMiB);
}
