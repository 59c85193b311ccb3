// A program written for Boehm's collector.
#include <gc.h>

#include "scenes.h"

NOINLINE static void make_garbage(void) { use(GC_malloc(1000)); }

int main(void) {
  GC_INIT();
  for (int i = 0; i < 50000; i++) make_garbage();
  GC_gcollect();
  return 0;
}
