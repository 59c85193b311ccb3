// A test program is a table of scenes, of which its first argument names one.
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NOINLINE __attribute__((noinline))

struct scene {
  const char* name;
  void (*play)(char** arguments);
};

// Makes the compiler assume that the block is used, and keeps a call from becoming a jump.
static inline void use(void* block) { __asm__ volatile("" : : "r"(block) : "memory"); }

// `scenes` ends with a null name.
static inline int play_scene(const struct scene* scenes, char** arguments) {
  for (; arguments[1] && scenes->name; scenes++) {
    if (strcmp(scenes->name, arguments[1]) != 0) continue;
    scenes->play(arguments + 2);
    return 0;
  }
  fputs("no such scene\n", stderr);
  return 99;
}
