// The rule of evidence: with default options, hidden blocks survive while the leaks beside them
// stay flat. No case here asks for a collection unless its name says so.
#include <dlfcn.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scenes.h"

enum { kMiB = 1 << 20, kHidden = 0x48, kSize = 240, kMostHidden = 1 << 17 };

static uintptr_t hidden[kMostHidden];
static size_t hidden_count;

static void expect_flat(long most_mib) {
  CHECK_THAT(current_stats().peak_heap_bytes / kMiB, <, most_mib + sandbox_headroom_mib());
  CHECK_THAT(current_stats().reclaimed_bytes, >, 0);
}

static NOINLINE void leak(size_t mib, size_t size) {
  for (size_t bytes = 0; bytes < mib * kMiB; bytes += size) escape(memset(malloc(size), 1, size));
}

static void add_hidden(void* block) {
  CHECK(hidden_count < kMostHidden);
  hidden[hidden_count++] = hide(memset(block, kHidden, kSize));
}

// All of these come from one site.
static NOINLINE void hide_bytes(size_t bytes) {
  for (size_t count = bytes / kSize; count > 0; count--) add_hidden(malloc(kSize));
  wipe_traces();
}

static NOINLINE void expect_hidden_intact(size_t from_byte) {
  for (size_t i = 0; i < hidden_count; i++) {
    const unsigned char* block = unhide(hidden[i]);
    CHECK(is_allocated(hidden[i]) && block[from_byte] == kHidden && block[kSize - 1] == kHidden);
  }
}

CASE(blocks_hidden_before_a_leak_of_their_size_survive) {
  hide_bytes(kMiB);
  leak(100, kSize);
  expect_hidden_intact(0);
  expect_flat(64);
  CHECK_THAT(current_stats().kept_bytes, >, kMiB);
  CHECK_THAT(current_stats().protected_sites, ==, 0);
}

CASE(the_whole_allowance_survives_however_slowly_it_is_hidden) {
  for (int step = 0; step < 16; step++) {
    leak(8, kSize);
    hide_bytes(kMiB / 2);
  }
  leak(40, kSize);
  expect_hidden_intact(0);
  expect_flat(72);
}

CASE(the_allowance_counts_what_was_asked_for_and_not_the_padding) {
  for (int step = 0; step < 2000; step++) {
    add_hidden(aligned_alloc(4096, 4096));
    if (step % 10 == 0) leak(1, 4096);
  }
  leak(40, 4096);
  expect_hidden_intact(0);
  expect_flat(80);
}

CASE(a_site_that_has_stopped_losing_is_left_alone) {
  leak(40, kSize);
  disable_collection();
  hide_bytes(24 * kMiB);
  enable_collection();
  leak(80, kSize);
  expect_hidden_intact(0);
  expect_flat(100);
}

// This is what is still at risk, and it shows that the cases beside it can fail.
CASE(a_site_that_keeps_hiding_past_its_allowance_is_taken_for_a_leak) {
  for (int step = 0; step < 12; step++) {
    leak(8, 4000);
    hide_bytes(2 * kMiB);
  }
  size_t intact = 0;
  for (size_t i = 0; i < hidden_count; i++) intact += is_allocated(hidden[i]);
  CHECK_THAT(intact * kSize, >=, 8 * kMiB - kSize);
  CHECK_THAT(intact, <, hidden_count);
}

static NOINLINE void free_one(void) {
  free(unhide(hidden[99])), hidden[99] = hidden[--hidden_count];
}
static NOINLINE void resize_one(void) { hidden[99] = hide(realloc(unhide(hidden[99]), kSize + 1)); }
static NOINLINE void write_to_one(void) { ++*(char*)unhide(hidden[99]); }

static void expect_protection_by(void (*use)(void)) {
  leak(20, 4000);
  for (int step = 0; step < 13; step++) {
    hide_bytes(2 * kMiB);
    leak(step == 0 ? 30 : 8, 4000);
    if (step == 0) use();
  }
  expect_hidden_intact(1);
  CHECK(current_stats().protected_sites == 1 && current_stats().hides_pointers == 1);
  expect_flat(96);
  collect_now();
  expect_hidden_intact(1);
}

CASE(freeing_a_lost_block_protects_its_site_alone) { expect_protection_by(free_one); }
CASE(resizing_a_lost_block_protects_its_site_alone) { expect_protection_by(resize_one); }
CASE(writing_to_a_lost_block_protects_its_site_alone) { expect_protection_by(write_to_one); }

static NOINLINE void* checked_malloc(size_t size) {
  void* block = malloc(size);
  if (!block) abort();
  return block;
}
static char long_text[kSize];
static NOINLINE void* by_wrapper(void) { return checked_malloc(kSize); }
static NOINLINE void* by_strdup(void) { return strdup(long_text); }
static NOINLINE void* by_asprintf(void) {
  char* text = NULL;
  CHECK(asprintf(&text, "%s", long_text) == kSize - 1);
  return text;
}

static NOINLINE void leak_through(void* (*allocate)(void), size_t mib) {
  for (size_t count = mib * kMiB / kSize; count > 0; count--) escape(allocate());
}
static NOINLINE void hide_through(void* (*allocate)(void)) {
  for (int count = 0; count < 1000; count++) add_hidden(allocate());
}

CASE(sites_are_seen_through_libc_and_small_wrappers) {
  memset(long_text, 'x', kSize - 1);
  void* (*const ways[])(void) = {by_wrapper, by_strdup, by_asprintf};
  for (size_t i = 0; i < COUNT_OF(ways); i++) {
    for (int round = 0; round < 2; round++) {
      leak_through(ways[i], round == 0 ? 45 : 25);
      if (round == 0) hide_through(ways[i]);
    }
  }
  expect_hidden_intact(0);
  expect_flat(100);
}

static NOINLINE void* leaky_text(int byte) { return memset(malloc(kSize), byte, kSize); }
static NOINLINE void lose_texts(size_t mib, void** last, int byte) {
  for (size_t count = mib * kMiB / kSize + 1; count > 0; count--) *last = leaky_text(byte);
}

CASE(hidden_blocks_keep_what_they_point_to) {
  hide_bytes(1000 * kSize);
  for (int round = 0; round < 3; round++) {
    for (size_t i = 0; i < (round == 1 ? hidden_count : 1); i++) {
      lose_texts(round == 1 ? 0 : 50, round == 1 ? unhide(hidden[i]) : &(void*){0}, round);
    }
  }
  for (size_t i = 0; i < hidden_count; i++) {
    const char* text = *(char**)unhide(hidden[i]);
    CHECK(is_allocated(hide(text)) && text[0] == 1);
  }
  expect_flat(64);
}

// Each use of the macro is a site of its own.
#define TEN(f, n) f(n##0) f(n##1) f(n##2) f(n##3) f(n##4) f(n##5) f(n##6) f(n##7) f(n##8) f(n##9)
#define LINE(n) escape(memset(malloc(900 + (n)), 1, 900));
#define TEN_LINES(n) TEN_MORE(LINE, n)
#define TEN_MORE(f, n) \
  f(n##0) f(n##1) f(n##2) f(n##3) f(n##4) f(n##5) f(n##6) f(n##7) f(n##8) f(n##9)
static NOINLINE void leak_from_200_lines(void){TEN(TEN_LINES, 1) TEN(TEN_LINES, 2)}

CASE(leak_from_hundreds_of_lines) {
  hide_bytes(kMiB);
  for (int round = 0; round < 900; round++) {
    leak_from_200_lines();
    if (round == 600) hide_bytes(kMiB);
  }
  expect_hidden_intact(0);
  expect_flat(80);
}

CASE(leak_of_large_blocks) {
  leak(400, 2 * kMiB);
  expect_flat(64);
}

CASE(leak_of_blocks_larger_than_the_allowance) {
  leak(400, 9 * kMiB);
  // Beside the program, a few more such blocks are lost during each of the cycles that it takes.
  expect_flat(current_stats().concurrent_collections == 0 ? 64 : 160);
}

CASE(leak_on_one_call_in_a_hundred) {
  for (long call = 0; call < 3000000; call++) {
    void* block = malloc(4000);
    escape(block);
    if (call % 100 != 0) free(block);
  }
  expect_flat(64);
}

CASE(small_lost_blocks_hold_large_ones) {
  for (int count = 0; count < 600; count++) {
    void** owner = malloc(sizeof *owner);
    *owner = malloc(kMiB / 2);
    escape(owner);
  }
  expect_flat(72);
}

struct node {
  struct node* next;
  char text[1000];
};
static struct node* volatile tail;

static NOINLINE void run_queue(size_t mib) {
  for (size_t count = mib * kMiB / sizeof *tail; count > 0; count--)
    tail = tail->next = calloc(1, sizeof *tail);
}

static NOINLINE void start_queue_in_a_deep_frame(void) {
  void* volatile deep[8000];
  deep[0] = tail = calloc(1, sizeof *tail);
  void** header = malloc(16);
  *header = deep[0];
  escape(header);
}

CASE(queue_behind_a_lost_header_and_a_dead_frame) {
  start_queue_in_a_deep_frame();
  run_queue(200);
  expect_flat(72);
}

SOAK_CASE(a_gigabyte_from_one_line) {
  leak(1000, 64);
  CHECK_THAT(process_status("VmHWM") / 1024, <, 64);
}

CASE(small_leaks_go_at_the_last_try) {
  restart_with_options("max_heap=6M");
  leak(30, kSize);
  expect_flat(7);
}

static NOINLINE void leak_owners_of_buffers(void) {
  for (int count = 0; count < 100; count++) {
    void** owner = malloc(sizeof *owner);
    CHECK(owner && (*owner = malloc(kMiB / 2)));
    escape(owner);
  }
}

CASE(what_lost_blocks_hold_goes_at_the_last_try) {
  restart_with_options("max_heap=12M");
  leak_owners_of_buffers();
}

CASE(leaks_from_hundreds_of_lines_go_at_the_last_try) {
  restart_with_options("max_heap=12M");
  for (int round = 0; round < 300; round++) leak_from_200_lines();
  expect_flat(13);
}

CASE(leak_in_the_little_room_that_live_data_leaves) {
  static void* volatile live;
  restart_with_options("max_heap=100M");
  live = malloc(88 * kMiB);
  leak(60, 20000);
  CHECK(live);
  expect_flat(101);
}

CASE(a_refused_request_spares_hidden_blocks) {
  static void* volatile live;
  restart_with_options("max_heap=100M");
  leak(20, 4000);
  live = malloc(60 * kMiB);
  for (int round = 0; round < 3; round++) {
    hide_bytes(kMiB);
    CHECK(live && !malloc(60 * kMiB));
  }
  expect_hidden_intact(0);
  leak(100, 4000);
  expect_flat(101);
}

CASE(end_pointers_keep_their_own_block_when_asked_to_collect) {
  static char* end;
  static uintptr_t blocks[2];
  for (size_t size = 0; size <= (size_t)4 * kMiB; size = size < 48 ? size + 16 : 2 * size) {
    for (int whole = 0; whole < 2; whole++) {
      for (int i = 0; i < 2; i++) blocks[i] = hide(malloc(size));
      end = (char*)unhide(blocks[0]) + (whole ? malloc_usable_size(unhide(blocks[0])) : size);
      escape(&end);
      collect_now();
      if (!is_allocated(blocks[0]) || is_allocated(blocks[1])) fail("wrong at %zu bytes", size);
    }
  }
}

static void* open_hider(const char* path) {
  void* library = dlopen(path, RTLD_NOW);
  if (!library) fail("%s", dlerror());
  return library;
}

// Returns whether the library's blocks came through every kind of collection.
static bool hider_survives(const char* path) {
  void* library = open_hider(path);
  plant_victim(ask_plugin(library, "hide_blocks"));
  wipe_traces();
  leak(3, kSize);
  collect_now();
  if (!ask_plugin(library, "check_blocks")) return false;
  expect_survival();
  return true;
}

CASE(known_hiders_are_kept_by_every_kind_of_collection) {
  restart_with_options("stress=1M");
  CHECK(hider_survives(KNOWN_HIDER_PATH));
}

CASE(the_list_of_known_hiders_can_be_switched_off) {
  restart_with_options("stress=1M,known_hiders=0");
  CHECK(!hider_survives(KNOWN_HIDER_PATH));
}

CASE(keep_adds_modules_by_pattern) {
  restart_with_options("stress=1M,keep=nothing,keep=own_h?der*.so");
  CHECK(hider_survives(OWN_HIDER_PATH));
}

CASE(other_modules_are_not_kept) {
  restart_with_options("stress=1M,keep=another_hider");
  CHECK(!hider_survives(OWN_HIDER_PATH));
}

static void leak_without_proc(void) {
  if (chroot("/proc/self/fdinfo") != 0) skip_case("chroot is refused");
  leak(100, 16000);
}

CASE(one_line_says_that_collections_keep_being_skipped) {
  const struct child_outcome outcome = run_in_child(leak_without_proc);
  if (outcome.status == 77 << 8) skip_case("chroot is refused");
  const char* line_end = strchr(outcome.errors, '\n');
  if (outcome.status != 0 || !strstr(outcome.errors, "no_proc") || !line_end || line_end[1])
    fail("status %d, and: %s", outcome.status, outcome.errors);
}
