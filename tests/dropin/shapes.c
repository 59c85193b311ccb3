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
