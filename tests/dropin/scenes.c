#include "scenes.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void expect_root_plus(void* place, uintptr_t offset) {
  plant_victim_plus(place, offset);
  expect_survival();
  memset(place, 0, sizeof(void*));
  expect_victims_reclaimed();
}

void expect_root(void* place) { expect_root_plus(place, 0); }

static struct flag holding, released;

void hold_still(void) {
  wipe_traces();
  set_flag(&holding);
  await_flag(&released);
}

void await_holder(void) { await_flag(&holding); }

void let_go(void) { set_flag(&released); }

void hold_on_stack(void) {
  void* local = NULL;
  plant_victim(&local);
  hold_still();
  escape(&local);
}

static void* call(void* function) {
  ((void (*)(void))function)();
  return NULL;
}

pthread_t start_holder(void (*holder)(void)) {
  holding = released = (struct flag){0};
  const pthread_t thread = start_thread(call, holder);
  await_holder();
  return thread;
}

void expect_survival_beside(void (*holder)(void)) {
  const pthread_t thread = start_holder(holder);
  expect_survival();
  let_go();
  join_thread(thread);
  forget_victims();
}

static pthread_t repeaters[8];
static size_t repeater_count;
static struct flag stepped, enough;

static void* repeat(void* step) {
  call(step);
  set_flag(&stepped);
  while (!flag_is_set(&enough)) call(step);
  return NULL;
}

void start_repeating(void (*step)(void)) {
  CHECK(repeater_count < COUNT_OF(repeaters));
  stepped = enough = (struct flag){0};
  repeaters[repeater_count++] = start_thread(repeat, step);
  await_flag(&stepped);
}

void stop_repeating(void) {
  set_flag(&enough);
  while (repeater_count > 0) join_thread(repeaters[--repeater_count]);
}

void collect_and_yield(void) {
  collect_garbage();
  usleep(200);
}

void allocate_and_free_some(void) {
  for (size_t size = 1; size < 200000; size += size / 4 + 1) {
    char* block = malloc(size);
    CHECK(block);
    block[0] = block[size - 1] = 1;
    if (size % 16 != 0) free(block);
  }
}

void build_list(void** root, size_t length) {
  plant_victim(root);
  for (size_t i = 0; i < length; i++) {
    void** node = calloc(2, sizeof *node);
    CHECK(node);
    node[i % 2] = *root;
    *root = node;
  }
}

void* open_plugin(void) {
  void* plugin = dlopen(PLUGIN_PATH, RTLD_NOW);
  if (!plugin) fail("%s", dlerror());
  return plugin;
}

void* ask_plugin(void* plugin, const char* name) {
  void* (*function)(void) = dlsym(plugin, name);
  CHECK(function);
  return function();
}

int temporary_file(size_t size) {
  char path[] = PLUGIN_PATH ".XXXXXX";
  const int file = mkstemp(path);
  CHECK(file >= 0 && unlink(path) == 0 && ftruncate(file, size) == 0);
  return file;
}
