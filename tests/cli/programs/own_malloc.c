// A program whose own malloc comes before that of any preloaded library. It leaks.
#include "scenes.h"

static _Alignas(16) char arena[1 << 22];
static size_t used;

void* malloc(size_t size) {
  used += (size + 15) / 16 * 16;
  return used <= sizeof arena ? arena + sizeof arena - used : NULL;
}

void* calloc(size_t count, size_t size) { return malloc(count * size); }
void free(void* block) { use(block); }

void* realloc(void* block, size_t size) {
  void* moved = malloc(size);
  return block && moved ? memmove(moved, block, size) : moved;
}

int main(void) {
  use(malloc(100));
  return 0;
}
