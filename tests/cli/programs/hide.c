// Programs that hide a pointer for a while, and some that only seem to.
#include <stdint.h>

#include "scenes.h"

static volatile uintptr_t hidden;

NOINLINE static void hide_block(void) { hidden = ~(uintptr_t)calloc(1, 88); }
static char* hidden_block(void) { return (char*)~hidden; }

NOINLINE static void work(void) {
  for (int i = 0; i < 200; i++) {
    char scratch[4096];
    explicit_bzero(scratch, sizeof scratch);
    free(malloc(16 + i));
  }
}

static void frees(char** arguments) {
  hide_block(), work(), free(hidden_block());
  if (arguments[0]) abort();
}

static void reallocates(char** arguments) {
  hide_block(), work(), hidden = (uintptr_t)realloc(hidden_block(), atoi(arguments[0]));
}

static void writes(char** arguments) {
  hide_block(), work(), hidden_block()[87] = 1, use(arguments);
}

// The pointer is in plain sight again by the time of the free.
static void frees_later(char** arguments) {
  static void* volatile plain;
  hide_block(), work(), plain = hidden_block(), work(), free(plain), use(arguments);
}

static void only_leaks(char** arguments) { hide_block(), work(), use(arguments); }

NOINLINE static void tag_block(void) { hidden = (uintptr_t)malloc(88) | (uintptr_t)0xbeef << 48; }

static void tags(char** arguments) {
  tag_block(), work(), free((void*)(hidden << 16 >> 16)), use(arguments);
}

int main(int count, char** arguments) {
  (void)count;
  static const struct scene scenes[] = {
      {"frees", frees},
      {"reallocates", reallocates},
      {"writes", writes},
      {"frees_later", frees_later},
      {"only_leaks", only_leaks},
      {"tags", tags},
      {NULL, NULL},
  };
  return play_scene(scenes, arguments);
}
