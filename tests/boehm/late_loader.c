// Loads the libgc that its argument names, on a second thread, then uses it from both threads with
// neither GC_init nor registration.
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>

static void* (*allocate)(size_t);

static int lists_stay_intact(void) {
  for (int round = 0; round < 100; ++round) {
    void** list = NULL;
    for (uintptr_t count = 0; count < 5000; ++count) {
      void** node = allocate(100);
      node[0] = list;
      node[1] = (void*)count;
      list = node;
    }
    for (uintptr_t count = 5000; count-- > 0; list = list[0]) {
      if (list[1] != (void*)count) return 0;
    }
  }
  return 1;
}

static void* load(void* path) {
  void* library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  if (library == NULL) {
    fprintf(stderr, "%s\n", dlerror());
    return NULL;
  }
  allocate = (void* (*)(size_t))dlsym(library, "GC_malloc");
  return lists_stay_intact() ? library : NULL;
}

int main(int argc, char** argv) {
  pthread_t thread;
  void* library = NULL;
  if (argc != 2 || pthread_create(&thread, NULL, load, argv[1]) != 0) return 2;
  pthread_join(thread, &library);
  return library != NULL && lists_stay_intact() && dlclose(library) == 0 ? 0 : 1;
}
