// What protects programs whose pointers no scan can see, apart from the rule of evidence: the
// second look, and under leaks=eager the end of all reclaiming.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scenes.h"

static void* root;
static uintptr_t hidden_root;

static NOINLINE void hide_root(void) {
  hidden_root = hide(root);
  root = NULL;
}

static NOINLINE void reveal_root(void) { root = unhide(hidden_root); }

static void hide_a_victim(void) {
  plant_victim(&root);
  hide_root();
  wipe_traces();
}

CASE(automatic_collections_reclaim_at_the_second_look) {
  restart_with_options("leaks=eager");

  hide_a_victim();
  leak_until_collected(1);
  check_victims_intact();
  CHECK(current_stats().reclaimed_bytes == 0 && current_stats().unreachable_bytes > 0);
  wipe_traces();
  leak_until_collected(1);
  check_victims_reclaimed();
}

CASE(being_seen_again_starts_the_count_afresh) {
  restart_with_options("leaks=eager");

  plant_victim(&root);
  for (int round = 0; round < 3; round++) {
    hide_root();
    wipe_traces();
    leak_until_collected(1);
    reveal_root();
    leak_until_collected(1);
  }
  check_victims_intact();
  CHECK_THAT(current_stats().reclaimed_bytes, >, 0);
}

CASE(pointer_on_its_way_through_a_pipe) {
  restart_with_options("leaks=eager");

  int ends[2];
  plant_victim(&root);
  CHECK(pipe(ends) == 0 && write(ends[1], &root, sizeof root) == sizeof root);
  root = NULL;
  leak_until_collected(1);
  CHECK(read(ends[0], &root, sizeof root) == sizeof root);
  expect_survival();
}

CASE(msgc_collect_reclaims_at_once) {
  hide_a_victim();
  collect_now();
  check_victims_reclaimed();
}

static NOINLINE int sample_of_hidden(void) { return ((unsigned char*)unhide(hidden_root))[20]; }

CASE(stress_reclaims_at_once_and_overwrites) {
  restart_with_options("stress=1M");
  hide_a_victim();
  const int before = sample_of_hidden();
  wipe_traces();
  leak_until_collected(1);
  check_victims_reclaimed();
  CHECK_THAT(sample_of_hidden(), !=, before);
}

static NOINLINE void lose_large_block(void) { CHECK(malloc(10 << 20)); }

CASE(last_try_reclaims_one_lost_block_that_fills_the_heap) {
  restart_with_options("max_heap=16M");
  for (int i = 0; i < 10; i++) {
    lose_large_block();
    wipe_traces();
  }
}

static void (*release)(void);
static void free_root(void) { free(root); }
static void grow_root(void) { root = realloc(root, 50 * kVictimSize); }
static void resize_root_in_place(void) { root = realloc(root, kVictimSize - 1); }
static void* free_root_and_exit(void* unused) {
  free_root();
  return unused;
}
static void free_root_on_another_thread(void) {
  join_thread(start_thread(free_root_and_exit, NULL));
}

static void release_a_block_found_unreachable(void) {
  hide_a_victim();
  forget_victims();
  leak_until_collected(1);
  reveal_root();
  release();
  CHECK_THAT(current_stats().hides_pointers, ==, 1);

  hide_a_victim();
  CHECK(!expect_no_loss());
  reveal_root();
  release();
  CHECK_THAT(current_stats().reclaimed_bytes, ==, 0);
}

static void expect_one_line_about_hiding(void (*body)(void)) {
  const struct child_outcome outcome = run_in_child(body);
  const char* line_end = strchr(outcome.errors, '\n');
  if (outcome.status != 0 || !line_end || line_end[1] || !strstr(outcome.errors, "unreachable")) {
    fail("status %d, and: %s", outcome.status, outcome.errors);
  }
}

CASE(releasing_a_block_found_unreachable_stops_reclaiming) {
  restart_with_options("leaks=eager");

  void (*const ways[])(void) = {free_root, grow_root, resize_root_in_place,
                                free_root_on_another_thread};
  for (size_t i = 0; i < COUNT_OF(ways); i++) {
    release = ways[i];
    expect_one_line_about_hiding(release_a_block_found_unreachable);
  }
}

// A queue whose nodes each hold the XOR of their neighbours' addresses.
struct node {
  uintptr_t neighbours;
  long value;
};
static struct node *head, *tail;

static void push(long value) {
  struct node* node = malloc(sizeof *node);
  *node = (struct node){(uintptr_t)tail, value};
  if (tail) tail->neighbours ^= (uintptr_t)node;
  if (!head) head = node;
  tail = node;
}

static long pop(void) {
  const struct node first = *head;
  ((struct node*)first.neighbours)->neighbours ^= (uintptr_t)head;
  free(head);
  head = (struct node*)first.neighbours;
  return first.value;
}

static void run_xor_queue(void) {
  enum { kLength = 1000 };
  for (long i = 0; i < kLength; i++) push(i);
  for (long i = 0; i < 20000; i++) {
    escape(malloc(4000));
    push(kLength + i);
    CHECK_THAT(pop(), ==, i);
  }
  CHECK(current_stats().collections > 0 && current_stats().hides_pointers == 1);
}

CASE(xor_linked_list_survives) {
  restart_with_options("leaks=eager");
  expect_one_line_about_hiding(run_xor_queue);
}

CASE(leaks_keep_counts_and_never_reclaims) {
  restart_with_options("leaks=keep,max_heap=64M");
  hide_a_victim();
  CHECK(!expect_no_loss());
  leak_until_collected(1);
  while (malloc(1 << 20)) continue;
  CHECK_THAT(errno, ==, ENOMEM);
  check_victims_intact();
  collect_now();
  CHECK(current_stats().reclaimed_bytes == 0 && current_stats().unreachable_bytes > 50 << 20);
}

CASE(ordinary_frees_are_not_taken_for_hiding) {
  static void* blocks[5000];
  uint64_t random = 1;
  while (current_stats().collections < 5) {
    for (int i = 0; i < 1000; i++) {
      void** slot = &blocks[next_random(&random) % COUNT_OF(blocks)];
      if (i % 2) free(*slot);
      *slot = malloc(next_random(&random) % 2000);
    }
  }
  CHECK(current_stats().hides_pointers == 0 && current_stats().reclaimed_bytes > 0);
}
