// Heaps of awkward shapes, and leaks that must not add up.
#include <stdlib.h>
#include <string.h>

#include "scenes.h"

static void* root;

static void expect_list_survives(size_t length) {
  build_list(&root, length);
  expect_survival();
  CHECK_THAT(current_stats().live_bytes, >=, length * 16);
}

CASE(list_of_a_million_nodes) { expect_list_survives(1000000); }
SOAK_CASE(list_of_fifty_million_nodes) { expect_list_survives(50000000); }

static NOINLINE void build_fan(size_t width) {
  void*** fan = root = malloc(width * sizeof *fan);
  for (size_t i = 0; i < width; i++) {
    fan[i] = calloc(1, 16);
    if (i % 1000 == 0) plant_victim(fan[i]);
  }
}

CASE(array_of_half_a_million_pointers) {
  build_fan(500000);
  expect_survival();
}

// Each node leaves many children waiting, whichever end the marker starts from.
static NOINLINE void build_comb(void) {
  for (int level = 0; level < 3000; level++) {
    void** node = malloc(64 * sizeof *node);
    for (int i = 0; i < 64; i++) node[i] = calloc(1, 16);
    if (level % 10 == 0) plant_victim(node[level % 31]);
    node[32] = root;
    root = node;
  }
}

CASE(deep_and_wide_at_once) {
  build_comb();
  expect_survival();
}

// Large enough for the markers to take objects in order of address, and to cut up lists.
enum { kNodes = 1 << 19, kNodeSize = 100 };

struct link {
  struct link *previous, *next;
};

// Calls `use` with each of kNodes blocks, in an order that has nothing to do with their addresses.
// One block in 61 is meant to be lost. Returns the hidden addresses.
static NOINLINE uintptr_t* scatter_nodes(void (*use)(char* node, size_t index, bool lost)) {
  uintptr_t* nodes = map_memory(kNodes * sizeof *nodes);
  uint64_t random = 1;
  for (size_t i = 0; i < kNodes; i++) {
    const size_t other = next_random(&random) % (i + 1);
    nodes[i] = nodes[other];
    nodes[other] = hide(calloc(1, kNodeSize));
  }
  for (size_t i = 0; i < kNodes; i++) use(unhide(nodes[i]), i, i % 61 == 0);
  return nodes;
}

static void expect_exactly_the_reachable_nodes(void (*use)(char*, size_t, bool)) {
  disable_collection();
  const uintptr_t* nodes = scatter_nodes(use);
  enable_collection();
  collect_garbage();
  size_t left = 0;
  for (size_t i = 0; i < kNodes; i++) {
    if (i % 61 != 0 && !is_allocated(nodes[i])) fail("node %zu was reclaimed", i);
    left += i % 61 == 0 && is_allocated(nodes[i]);
  }
  CHECK_THAT(left, <, 50);
}

static void add_to_table(char* node, size_t index, bool lost) {
  enum { kBuckets = kNodes / 3 };
  if (!root) root = calloc(kBuckets, sizeof(char*));
  char** bucket = (char**)root + index % kBuckets;
  memcpy(node + 3, bucket, sizeof *bucket);
  if (!lost) *bucket = node;
}

CASE(hash_table_in_random_order) { expect_exactly_the_reachable_nodes(add_to_table); }

// The links are in the middle of the nodes. Lost nodes form short lists that lead into the live
// one.
static void add_to_list(char* node, size_t index, bool lost) {
  static uintptr_t last_lost;
  struct link* link = (struct link*)(node + 32);
  if (lost) {
    link->next = index % 4 == 0 ? root : unhide(last_lost);
    last_lost = hide(link);
    return;
  }
  link->next = root;
  if (root) link->next->previous = link;
  root = link;
}

CASE(list_in_random_order) { expect_exactly_the_reachable_nodes(add_to_list); }

static NOINLINE void lose_ring(size_t size, int length) {
  void** first = calloc(1, size);
  void** last = first;
  for (int i = 1; i < length; i++) last = *last = calloc(1, size);
  *last = first;
  escape(first);
}

static void expect_flat_while_losing_rings(size_t size, int length) {
  plant_victim(&root);
  for (size_t lost = 0; lost < 1 << 30; lost += size * length) lose_ring(size, length);
  CHECK_THAT(process_status("VmHWM"), <, 64 << 10);
  check_victims_intact();
}

CASE(a_gigabyte_of_lost_cycles) { expect_flat_while_losing_rings(128, 3); }
CASE(a_gigabyte_of_lost_large_blocks) { expect_flat_while_losing_rings(300000, 2); }

static void* lose_a_little(void* unused) {
  for (int i = 0; i < 100; i++) escape(memset(malloc(4000), 1, 4000));
  return unused;
}

CASE(leaks_of_short_lived_threads) {
  for (int i = 0; i < 400; i++) join_thread(start_thread(lose_a_little, NULL));
  CHECK_THAT(process_status("VmHWM"), <, 64 << 10);
}

CASE(leaks_made_by_realloc) {
  for (int i = 0; i < 1000; i++) {
    char* block = NULL;
    for (size_t size = 100; size < 300000; size *= 2) (block = realloc(block, size))[size - 1] = 1;
    escape(memset(block, 1, 200000));
  }
  CHECK_THAT(process_status("VmHWM"), <, 64 << 10);
}
