// A program that defines malloc. With PASS_ON in its environment it passes the calls on.
#include <dlfcn.h>
#include <stdlib.h>

static char arena[1 << 20];
static size_t used;

void* malloc(size_t size) {
  if (getenv("PASS_ON")) return ((void* (*)(size_t))dlsym(RTLD_NEXT, "malloc"))(size);
  void* block = arena + used;
  used += (size + 15) / 16 * 16;
  return used <= sizeof arena ? block : NULL;
}

void free(void* block) { (void)block; }

int main(void) { return malloc(100) ? 0 : 1; }
