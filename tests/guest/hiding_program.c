// Hides some blocks, collects, and says what became of them.

#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { kBlocks = 100, kSize = 200 };
static volatile uintptr_t hidden[kBlocks];

int main(void) {
  void (*const collect)(void) = (void (*)(void))dlsym(RTLD_DEFAULT, "msgc_collect");
  if (collect == NULL) return 1;
  for (int i = 0; i < kBlocks; i++) hidden[i] = 0 - (uintptr_t)memset(malloc(kSize), 'h', kSize);
  collect();
  for (int i = 0; i < 100 * kBlocks; i++) memset(malloc(kSize), 'x', kSize);
  int intact = 0;
  for (int i = 0; i < kBlocks; i++) intact += ((const char*)(0 - hidden[i]))[kSize - 1] == 'h';
  puts(intact == kBlocks ? "kept" : "reclaimed");
  return 0;
}
