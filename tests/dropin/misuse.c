// Misuse that can be noticed aborts with a line that names it, and no damage makes a cycle loop.
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

static const size_t kSizes[] = {16, 48, 1000, 5000, 40000, 300000, 20000000};

static char* volatile block;
static volatile size_t offset;

static void expect_abort(void (*misuse)(void), const char* words) {
  char address[32];
  snprintf(address, sizeof address, "%p", (void*)(block + offset));
  const struct child_outcome outcome = run_in_child(misuse);
  if (!WIFSIGNALED(outcome.status) || WTERMSIG(outcome.status) != SIGABRT ||
      !strstr(outcome.errors, words) || !strstr(outcome.errors, address)) {
    fail("status %d for %s, and: %s", outcome.status, address, outcome.errors);
  }
}

static void free_inside(void) { free(block + offset); }
static void realloc_inside(void) { escape(realloc(block + offset, 10)); }

CASE(pointer_into_the_middle_of_a_block) {
  for (size_t i = 0; i < COUNT_OF(kSizes); i++) {
    const size_t offsets[] = {1, 8, kSizes[i] / 2 & ~15UL, kSizes[i] / 2 & ~65535UL};
    block = malloc(kSizes[i]);
    for (size_t j = 0; j < COUNT_OF(offsets) && offsets[j] != 0; j++) {
      offset = offsets[j];
      expect_abort(free_inside, "middle");
      expect_abort(realloc_inside, "middle");
    }
  }
}

static void free_twice(void) {
  free(block);
  free(block);
}

static void free_then_realloc(void) {
  free(block);
  escape(realloc(block, 100000));
}

static void free_twice_around_a_collection(void) {
  free(block);
  collect_now();
  free(block);
}

static void* call_free_twice(void* unused) {
  free_twice();
  return unused;
}

static void free_twice_on_another_thread(void) { join_thread(start_thread(call_free_twice, NULL)); }

static void expect_abort_at_every_size(void (*misuse)(void)) {
  for (size_t i = 0; i < COUNT_OF(kSizes); i++) {
    block = malloc(kSizes[i]);
    expect_abort(misuse, "free");
  }
}

CASE(same_block_twice_in_a_row) { expect_abort_at_every_size(free_twice); }
CASE(same_block_twice_on_another_thread) {
  expect_abort_at_every_size(free_twice_on_another_thread);
}
CASE(same_block_twice_around_a_collection) {
  expect_abort_at_every_size(free_twice_around_a_collection);
}
CASE(realloc_of_a_block_just_freed) { expect_abort_at_every_size(free_then_realloc); }

// Whenever the thread's cache happens to fill or empty between the two calls.
static void free_twice_after_others(void) {
  static void* others[600];
  for (size_t i = 0; i < COUNT_OF(others); i++) others[i] = malloc(1000);
  for (size_t i = 0; i < offset; i++) free(others[i]);
  free_twice();
}

CASE(same_block_twice_whatever_came_before) {
  block = malloc(1000);
  for (offset = 0; offset < 140; offset++) {
    const int status = run_in_child(free_twice_after_others).status;
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
  }
}

static void collect_after_damage(void) {
  alarm(60);
  for (int i = 0; i < 3; i++) {
    collect_now();
    for (int j = 0; j < 3000; j++) escape(malloc(64));
  }
}

// Allocators that keep lists in free blocks would find a cycle here.
static void link_freed_blocks_in_a_ring(void) {
  void** volatile blocks[500];
  for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = malloc(64);
  for (size_t i = 1; i < COUNT_OF(blocks); i++) free(blocks[i]);
  for (size_t i = 1; i < COUNT_OF(blocks); i++) {
    for (int word = 0; word < 8; word++) blocks[i][word] = blocks[1 + i % (COUNT_OF(blocks) - 1)];
  }
  collect_after_damage();
}

static void free_two_blocks_in_turn(void) {
  void* volatile blocks[] = {malloc(64), malloc(64)};
  for (int i = 0; i < 1000; i++) free(blocks[i % 2]);
  collect_after_damage();
}

CASE(damaged_lists_make_nothing_loop) {
  void (*const damages[])(void) = {link_freed_blocks_in_a_ring, free_two_blocks_in_turn};
  for (size_t i = 0; i < COUNT_OF(damages); i++) {
    const int status = run_in_child(damages[i]).status;
    CHECK(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT));
  }
}
