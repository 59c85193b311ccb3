// Leaks through each of the functions, and from each of the places, that valgrind names in a way of
// its own.
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>

#include "scenes.h"

static void* in_thread(void* unused) { return use(malloc(1)), unused; }
static void at_exit(void) { use(malloc(2)); }
__attribute__((constructor)) static void at_start(void) { use(malloc(3)); }

NOINLINE static void through_libc(void) {
  void* aligned = NULL;
  char* text = NULL;
  if (posix_memalign(&aligned, 64, 4) != 0 || asprintf(&text, "%d", 5) < 0) abort();
  use(aligned_alloc(64, 64));
  use(valloc(6));
  use(realloc(NULL, 7));
  use(reallocarray(NULL, 8, 1));
  use(reallocarray(malloc(1), 900, 1));
  use(realpath("/", NULL));
}

NOINLINE static void wipe(void) {
  char dead[1 << 14];
  explicit_bzero(dead, sizeof dead);
}

int main(void) {
  pthread_t thread;
  if (pthread_create(&thread, NULL, in_thread, NULL) != 0) abort();
  pthread_join(thread, NULL);
  through_libc();
  wipe();
  return atexit(at_exit);
}
