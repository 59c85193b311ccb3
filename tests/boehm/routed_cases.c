// A client that defines libc's allocator in terms of libgc's, so that libc calls back into it.
#include <stdlib.h>

#include "helpers.h"

// Uncollectable, because libc keeps some pointers where no collection looks.
void* malloc(size_t size) { return GC_malloc_uncollectable(size); }
void* calloc(size_t count, size_t size) { return GC_malloc_uncollectable(count * size); }
void* realloc(void* pointer, size_t size) {
  return pointer != NULL ? GC_realloc(pointer, size) : malloc(size);
}
void free(void* pointer) { GC_free(pointer); }

static char** slots;
static void in_slot(int index, char* object) { slots[index] = object; }

static void* keep_a_batch(void* unused) {
  char* on_stack[kBatch];
  slots = on_stack;
  const struct batch* batch = make_batch(in_slot);
  collect_thoroughly();
  CHECK_THAT(count_alive(batch), ==, kBatch);
  escape(on_stack);
  return unused;
}

static void* register_and_keep_a_batch(void* unused) {
  struct GC_stack_base base;
  CHECK(GC_get_stack_base(&base) == GC_SUCCESS && GC_register_my_thread(&base) == GC_SUCCESS);
  keep_a_batch(NULL);
  CHECK(GC_unregister_my_thread() == GC_SUCCESS);
  return unused;
}

CASE(threads_start_while_libc_allocates_from_the_collector) {
  GC_INIT();
  GC_allow_register_threads();
  CHECK(pthread_join(start_known_thread(keep_a_batch, NULL), NULL) == 0);
  join_thread(start_thread(register_and_keep_a_batch, NULL));
  CHECK_THAT(GC_get_gc_no(), >=, 6);
}
