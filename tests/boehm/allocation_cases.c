#include <errno.h>
#include <gc/gc_inline.h>
#include <stdlib.h>
#include <string.h>

#include "helpers.h"

static void** holder;
static void in_holder(int index, char* object) { holder[index] = object; }

CASE(memory_is_cleared_when_it_is_reused) {
  uint64_t seed = 1;
  for (int count = 0; count < 30000; ++count) {
    const size_t size = next_random(&seed) % (count % 500 == 0 ? 600000 : 1500);
    char* object = GC_malloc(size);  // the first call starts the library
    CHECK((uintptr_t)object % 16 == 0 && GC_size(object) > size && is_zeroed(object, size));
    memset(object, 0xee, size);
    if (count % 3 == 0) GC_free(object);
  }
  CHECK(GC_is_init_called() && GC_get_gc_no() > 1);
}

CASE(garbage_does_not_grow_the_heap) {
  GC_INIT();
  for (int count = 0; count < 500000; ++count) escape(GC_malloc(count % 1024));
  CHECK_THAT(GC_get_total_bytes(), >, 240 << 20);
  CHECK_THAT(GC_get_heap_size(), <, 48 << 20);
}

CASE(only_atomic_objects_are_not_scanned) {
  GC_INIT();
  holder = GC_malloc(kBatch * sizeof(void*));
  expect_kept(make_batch(in_holder));
  holder = GC_malloc_ignore_off_page(1 << 20);
  expect_kept(make_batch(in_holder));
  holder = GC_malloc_atomic(kBatch * sizeof(void*));
  expect_reclaimed(make_batch(in_holder));
  holder = GC_malloc_atomic_uncollectable(kBatch * sizeof(void*));
  expect_reclaimed(make_batch(in_holder));
}

CASE(an_uncollectable_object_is_a_root_until_freed) {
  GC_INIT();
  GC_malloc_uncollectable(kBatch * sizeof(void*));  // Boehm does not count the first of a size
  const GC_word before = GC_get_non_gc_bytes();
  holder = GC_malloc_uncollectable(kBatch * sizeof(void*));
  CHECK(is_zeroed(holder, kBatch * sizeof(void*)));
  CHECK_THAT(GC_get_non_gc_bytes(), >=, before + kBatch * sizeof(void*));
  const struct batch* batch = make_batch(in_holder);
  volatile GC_hidden_pointer hidden = GC_HIDE_POINTER(holder);
  holder = NULL;
  expect_kept(batch);
  GC_free(GC_REVEAL_POINTER(hidden));
  CHECK_THAT(GC_get_non_gc_bytes(), ==, before);
  expect_reclaimed(batch);
}

CASE(realloc_keeps_contents_and_kind_and_clears_the_rest) {
  GC_INIT();
  char* object = GC_realloc(NULL, 1);
  size_t size = 1;
  uint64_t seed = 2;
  for (int step = 0; step < 400; ++step) {
    memset(object, 7, size);
    const size_t next = 1 + (step % 2 ? next_random(&seed) % (1 << step % 21) : size * 9 / 10);
    object = GC_realloc(object, next);
    const size_t kept = next < size ? next : size;
    CHECK(object[0] == 7 && object[kept - 1] == 7 && is_zeroed(object + kept, next - kept));
    size = next;
  }
  CHECK(GC_realloc(object, 0) == NULL);
  CHECK(GC_get_kind_and_size(GC_realloc(GC_malloc_atomic(8), 9000), &size) == GC_I_PTRFREE);
  CHECK_THAT(size, >=, 9000);
  const int uncollectable = GC_get_kind_and_size(GC_malloc_uncollectable(8), NULL);
  CHECK(GC_get_kind_and_size(GC_realloc(GC_malloc_uncollectable(8), 900), NULL) == uncollectable);
  CHECK(GC_get_kind_and_size(GC_generic_or_special_malloc(8, uncollectable), NULL) == 2);
}

CASE(base_and_size_answer_for_interior_and_foreign_pointers) {
  GC_INIT();
  for (size_t size = 1; size < 3 << 20; size = size * 2 + 1) {
    char* object = GC_malloc(size);
    CHECK(GC_base(object + size / 2) == object && GC_base(object + size) == object);
    CHECK(GC_is_heap_ptr(object));
  }
  CHECK(GC_base(&holder) == NULL && GC_base(NULL) == NULL && !GC_is_heap_ptr(malloc(1)));
  CHECK(GC_get_size_map_at(16) == 32 && GC_get_size_map_at(1 << 20) == (size_t)-1);
  GC_free(NULL);
}

CASE(aligned_allocation) {
  GC_INIT();
  for (size_t alignment = 8; alignment <= 4096; alignment *= 2) {
    void* object = GC_memalign(alignment, 100);
    CHECK((uintptr_t)object % alignment == 0 && is_zeroed(object, 100));
    CHECK(GC_posix_memalign(&object, alignment, 5000) == 0 && (uintptr_t)object % alignment == 0);
  }
  void* unused = NULL;
  CHECK(GC_posix_memalign(&unused, 24, 1) == EINVAL && GC_posix_memalign(&unused, 2, 1) == EINVAL);
}

CASE(strings_are_duplicated) {
  GC_INIT();
  CHECK(strcmp(GC_strdup("collector"), "collector") == 0 && GC_strdup(NULL) == NULL);
  CHECK(strcmp(GC_strndup("collector", 3), "col") == 0 && strcmp(GC_strndup("a", 9), "a") == 0);
}

CASE(malloc_many_links_cleared_objects) {
  GC_INIT();
  for (size_t size = 0; size < 9000; size = size * 2 + 8) {
    int count = 0;
    for (char* object = GC_malloc_many(size); object != NULL; ++count) {
      char* next = GC_NEXT(object);
      GC_NEXT(object) = NULL;
      CHECK(GC_size(object) > size && is_zeroed(object, size));
      memset(object, 1, size);
      object = next;
    }
    CHECK_THAT(count, >=, 1);
  }
}

CASE(inline_free_lists_survive_collections) {
  static void* lists[GC_TINY_FREELISTS];
  GC_set_all_interior_pointers(0);
  GC_INIT();
  for (int round = 0; round < 20; ++round) {
    void** chain = NULL;
    for (uintptr_t count = 0; count < 30000; ++count) {
      void* cell = NULL;
      GC_CONS(cell, count, chain, lists);
      chain = cell;
      GC_MALLOC_WORDS(cell, count % 60, lists);
      CHECK(is_zeroed(cell, count % 60 * sizeof(void*)));
    }
    for (uintptr_t count = 30000; count-- > 0; chain = chain[1]) CHECK(chain[0] == (void*)count);
  }
  CHECK_THAT(GC_get_gc_no(), >, 2);
}

static size_t refused_size;
static int warnings;
static void* refuse(size_t size) {
  refused_size = size;
  return NULL;
}
static void count_warning(char* format, GC_word argument) {
  (void)argument;
  CHECK(strncmp(format, "GC Warning: ", 12) == 0);
  ++warnings;
}

CASE(absurd_sizes_reach_the_out_of_memory_handler) {
  GC_INIT();
  GC_set_oom_fn(refuse);
  GC_set_warn_proc(count_warning);
  CHECK(GC_get_oom_fn() == refuse && GC_get_warn_proc() == count_warning);
  char* kept = GC_strdup("kept");
  for (volatile size_t less = 0; less < 40; less += 3) {
    const size_t size = SIZE_MAX - less;
    refused_size = 0;
    CHECK(GC_malloc(size) == NULL && refused_size == size);
    CHECK(GC_malloc_atomic(size) == NULL && GC_malloc_uncollectable(size) == NULL);
    CHECK(GC_realloc(kept, size) == NULL && GC_memalign(64, size) == NULL);
  }
  CHECK(strcmp(kept, "kept") == 0 && GC_expand_hp((size_t)1 << 60) == 0);
}

CASE(a_capped_heap_fails_and_recovers) {
  GC_INIT();
  GC_set_max_heap_size(16 << 20);
  GC_set_warn_proc(count_warning);
  holder = GC_malloc(1000 * sizeof(void*));
  int count = 0;
  while (count < 1000 && (holder[count] = GC_malloc(50000)) != NULL) ++count;
  CHECK(count > 200 && count < 340 && warnings > 0);
  CHECK_THAT(GC_get_heap_size(), <=, 16 << 20);
  CHECK(GC_expand_hp(32 << 20) == 0);
  memset(holder, 0, 1000 * sizeof(void*));
  GC_gcollect();
  for (count = 0; count < 2000; ++count) CHECK(GC_malloc(50000) != NULL);
}
