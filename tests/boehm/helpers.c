#include "helpers.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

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

pthread_t start_known_thread(void* (*body)(void*), void* argument) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, body, argument) == 0);
  return thread;
}

void nap_ms(int milliseconds) {
  for (const double end = now_ms() + milliseconds; now_ms() < end;) usleep(1000);
}

void block_signals_for(struct flag* blocked, int milliseconds) {
  sigset_t all, previous;
  sigfillset(&all);
  CHECK(sigprocmask(SIG_BLOCK, &all, &previous) == 0);
  set_flag(blocked);
  nap_ms(milliseconds);
  CHECK(sigprocmask(SIG_SETMASK, &previous, NULL) == 0);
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
  CHECK_THAT(GC_get_version(), ==,
             GC_VERSION_MAJOR << 16 | GC_VERSION_MINOR << 8 | GC_VERSION_MICRO);
}
