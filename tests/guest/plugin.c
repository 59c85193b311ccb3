// A plugin that trades blocks with its host, and sleeps.

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// Frees `old`, and gives a block that libc allocated and the plugin grew.
char* trade(void* old) {
  free(old);
  return realloc(strdup("from the plugin"), 3000);
}

int nap(int microseconds) { return usleep(microseconds); }

// Its run path is its own folder, so only the plugin can find a neighbour by name.
int opens_neighbour(const char* name) { return dlopen(name, RTLD_NOW) != NULL; }
