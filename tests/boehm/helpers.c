#include "helpers.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

// In memory from malloc, which is not scanned.
struct batch {
  char* links[kBatch];
};

NOINLINE struct batch* make_batch(void (*place)(int index, char* object)) {
  struct batch* batch = calloc(1, sizeof *batch);
  for (int index = 0; index < kBatch; ++index) {
    char* object = GC_malloc_atomic(kObjectSize);
    memset(object, index + 1, kObjectSize);
    batch->links[index] = object;
    CHECK(GC_general_register_disappearing_link((void**)&batch->links[index], object) == 0);
    if (place != NULL) place(index, object);
  }
  return batch;
}

NOINLINE int count_alive(const struct batch* batch) {
  int alive = 0;
  for (int index = 0; index < kBatch; ++index) alive += batch->links[index] != NULL;
  return alive;
}

NOINLINE void wipe_stack(void) {
  char dead[16384];
  memset(dead, 0, sizeof dead);
  escape(dead);
}

NOINLINE void collect_thoroughly(void) {
  for (int round = 0; round < 3; ++round) {
    wipe_stack();
    GC_gcollect();
    for (int count = 0; count < 10 * kBatch; ++count) {
      memset(GC_malloc_atomic(kObjectSize), 0, kObjectSize);
    }
  }
}

void expect_kept(const struct batch* batch) {
  const struct batch* garbage = make_batch(NULL);
  collect_thoroughly();
  CHECK_THAT(count_alive(batch), ==, kBatch);
  for (int index = 0; index < kBatch; ++index) {
    CHECK(batch->links[index][0] == (char)(index + 1));
    CHECK(batch->links[index][kObjectSize - 1] == (char)(index + 1));
  }
  CHECK_THAT(count_alive(garbage), <=, kBatch - kMost);
}

void expect_reclaimed(const struct batch* batch) {
  collect_thoroughly();
  CHECK_THAT(count_alive(batch), <=, kBatch - kMost);
}

bool is_zeroed(const void* memory, size_t size) {
  for (size_t index = 0; index < size; ++index) {
    if (((const char*)memory)[index] != 0) return false;
  }
  return true;
}

CASE(the_intended_library_is_loaded) {
  Dl_info library;
  CHECK(dladdr(dlsym(RTLD_NEXT, "GC_init"), &library) != 0);
  const char* folder = getenv("LD_LIBRARY_PATH");
  const bool wants_ours = folder != NULL && strstr(folder, "/compat") != NULL;
  CHECK(wants_ours == (strstr(library.dli_fname, "/compat/") != NULL));
  CHECK_THAT(GC_get_version() >> 8, ==, 0x802);
}
