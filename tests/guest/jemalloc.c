// A program linked to jemalloc. All but the last cases also run on jemalloc itself.

#include <jemalloc/jemalloc.h>
#include <stdlib.h>
#include <string.h>

#include "support/survival.h"

static bool all_are(const char* bytes, size_t size, char value) {
  return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

CASE(sizes_and_alignments_are_as_announced) {
  for (size_t size = 1; size < 3 << 20; size += size / 2 + 1) {
    for (int power = 0; power <= 18; power += 3) {
      const int flags = MALLOCX_LG_ALIGN(power) | MALLOCX_TCACHE_NONE;
      char* block = mallocx(size, flags);
      CHECK(block && (uintptr_t)block % (1 << power) == 0);
      const size_t usable = sallocx(block, 0);
      CHECK_THAT(usable, ==, nallocx(size, flags));
      CHECK(usable >= size && usable == malloc_usable_size(block));
      sdallocx(memset(block, 1, usable), size, flags);
      block = mallocx(size, flags | MALLOCX_ZERO);
      CHECK(all_are(block, usable, 0));
      free(block);
    }
    void* block = malloc(size);
    CHECK_THAT(malloc_usable_size(block), ==, nallocx(size, 0));
    dallocx(block, 0);
  }
  CHECK(nallocx(SIZE_MAX, 0) == 0 && mallocx(SIZE_MAX / 2, MALLOCX_ZERO) == NULL);
}

CASE(rallocx_keeps_contents_and_zeroes_the_rest) {
  uint64_t seed = 3;
  char* block = memset(mallocx(16, 0), 7, nallocx(16, 0));
  for (int i = 0; i < 300; i++) {
    const size_t before = sallocx(block, 0);
    const size_t size = 1 + next_random(&seed) % (16 << next_random(&seed) % 17);
    const int power = (int)(next_random(&seed) % 13);
    block = rallocx(block, size, MALLOCX_LG_ALIGN(power) | MALLOCX_ZERO);
    const size_t after = sallocx(block, 0);
    CHECK(after == nallocx(size, MALLOCX_LG_ALIGN(power)) && (uintptr_t)block % (1 << power) == 0);
    CHECK(all_are(block, before < size ? before : size, 7));
    CHECK(after <= before || all_are(block + before, after - before, 0));
    memset(block, 7, after);
  }
  CHECK(rallocx(block, SIZE_MAX / 2, 0) == NULL && block[0] == 7);
}

CASE(xallocx_never_moves) {
  char* small = mallocx(100, 0);
  CHECK_THAT(xallocx(small, 1 << 20, 0, 0), ==, nallocx(100, 0));
  char* large = memset(mallocx(4 << 20, 0), 7, 4 << 20);
  const size_t shrunk = xallocx(large, 1 << 20, 0, 0);
  CHECK(shrunk >= 1 << 20 && shrunk == sallocx(large, 0));
  const size_t grown = xallocx(large, 2 << 20, 1 << 20, MALLOCX_ZERO);
  CHECK(grown >= shrunk && grown == sallocx(large, 0));
  CHECK(all_are(large, shrunk, 7) && all_are(large + shrunk, grown - shrunk, 0));
}

CASE(an_arena_of_the_programs_own_stays_with_jemalloc) {
  unsigned arena = 0, found = 0;
  size_t size = sizeof arena;
  CHECK(mallctl("arenas.create", &arena, &size, NULL, 0) == 0);
  const int flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE;
  void* block = rallocx(mallocx(100, flags), 50000, flags);
  CHECK(mallctl("arenas.lookup", &found, &size, &block, sizeof block) == 0 && found == arena);
  CHECK_THAT(sallocx(block, 0), ==, nallocx(50000, flags));
  sdallocx(block, 50000, flags);
  free(mallocx(100, flags));
}

CASE(msgc_reclaims_blocks_from_mallocx) {
  static void* root;
  root = mallocx(64, MALLOCX_ALIGN(64));
  escape(&root);
  plant_victim(root);
  for (int i = 0; i < 1000; i++) escape(mallocx(10000, MALLOCX_ZERO));
  expect_survival();
  CHECK_THAT(current_stats().reclaimed_bytes, >, 9000000);
}
