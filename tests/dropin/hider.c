// A library that keeps its blocks only in a form that no scan can see.
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { kWays = 6, kSize = 200 };
static uintptr_t hidden[2 * kWays];
static int count;

static void keep(void* block) { hidden[count++] = 0 - (uintptr_t)memset(block, 'h', kSize); }

void* hide_blocks(void) {
  char text[kSize + 1] = "";
  memset(text, 'x', kSize);
  keep(malloc(kSize));
  keep(calloc(1, 1 << 20));
  keep(realloc(malloc(8), kSize));
  keep(aligned_alloc(256, 256));
  keep(strdup(text));
  // What a kept block points to stays too, whoever allocated it.
  void** holder = calloc(1, 2 * kSize);
  keep(holder);
  return &holder[kSize / sizeof(void*) + 1];
}

// Returns null unless every block is intact.
void* check_blocks(void) {
  for (int i = 0; i < count; i++) {
    for (int at = 0; at < kSize; at++) {
      if (((const char*)(0 - hidden[i]))[at] != 'h') return NULL;
    }
  }
  return &count;
}

__attribute__((constructor)) static void set_up(void) { hide_blocks(); }
