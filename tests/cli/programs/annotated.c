// A program that tells LeakSanitizer about its leaks, and loses just 44 bytes besides.
#include "scenes.h"

__attribute__((weak)) void __lsan_ignore_object(const void* block);
__attribute__((weak)) void __lsan_disable(void);
__attribute__((weak)) void __lsan_enable(void);

const char* __lsan_default_suppressions(void) { return "# known\nleak:lose_knowingly\n"; }

NOINLINE static void lose_knowingly(void) { use(malloc(11)); }

NOINLINE static void lose_ignored(void) {
  void** holder = malloc(22);
  *holder = malloc(222);
  __lsan_ignore_object(holder);
}

NOINLINE static void lose_unwatched(void) {
  __lsan_disable();
  use(malloc(33));
  __lsan_enable();
}

// The slot of an ignored block is an ordinary one again once it is freed.
NOINLINE static void lose_by_mistake(void) {
  void* block = malloc(44);
  __lsan_ignore_object(block);
  free(block);
  use(malloc(44));
}

int main(void) {
  lose_knowingly(), lose_ignored(), lose_unwatched(), lose_by_mistake();
  return 0;
}
