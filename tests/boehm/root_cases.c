#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#include <unistd.h>

#include "helpers.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"  // clients do write the variables

static char* static_slots[kBatch];
static char** slots = static_slots;
static size_t offset;
static void in_slot(int index, char* object) { slots[index] = object + offset; }
static void use_unscanned_slots(void) { slots = calloc(kBatch, sizeof *slots); }

CASE(static_data_is_a_root) {
  GC_INIT();
  const struct batch* batch = make_batch(in_slot);
  expect_kept(batch);
  CHECK(GC_is_tmp_root(static_slots) && !GC_is_tmp_root(&batch));
  memset(static_slots, 0, sizeof static_slots);
  expect_reclaimed(batch);
}

static char** holder_in_use;
static void in_holder_in_use(int index, char* object) { holder_in_use[index] = object; }

static NOINLINE const struct batch* hold_from(char** place) {
  holder_in_use = GC_malloc(kBatch * sizeof(char*));
  const struct batch* batch = make_batch(in_holder_in_use);
  *place = (char*)holder_in_use;
  holder_in_use = NULL;
  return batch;
}

extern char** __libc_stack_end;  // where the kernel put the count of arguments

CASE(the_arguments_and_the_environment_are_roots) {
  char** const arguments = __libc_stack_end + 1;
  // libgc's stack ends with that page.
  if ((uintptr_t)__libc_stack_end / 4096 != (uintptr_t)environ / 4096)
    return restart_with_options("");
  GC_INIT();
  expect_kept(hold_from(&arguments[0]));
  expect_kept(hold_from(&environ[0]));
}

CASE(memory_from_malloc_is_not_a_root) {
  GC_INIT();
  use_unscanned_slots();
  expect_reclaimed(make_batch(in_slot));
}

CASE(no_dls_turns_static_data_off) {
  GC_no_dls = 1;
  GC_INIT();
  CHECK(GC_get_no_dls() == 1);
  expect_reclaimed(make_batch(in_slot));
  GC_add_roots(static_slots, static_slots + kBatch);
  const struct batch* batch = make_batch(in_slot);
  expect_kept(batch);
  GC_clear_roots();
  expect_reclaimed(batch);
}

CASE(excluded_data_is_not_scanned) {
  GC_INIT();
  GC_exclude_static_roots(static_slots + kBatch / 2, static_slots + kBatch);
  GC_exclude_static_roots(static_slots + 10, static_slots + 20);
  const struct batch* batch = make_batch(in_slot);
  collect_thoroughly();
  CHECK_THAT(count_alive(batch), >=, kBatch / 2 - 10);
  CHECK_THAT(count_alive(batch), <, kBatch / 2 - 5);
}

CASE(only_wholly_covered_roots_are_removed) {
  GC_INIT();
  use_unscanned_slots();
  GC_add_roots(slots, slots + kBatch);
  const struct batch* batch = make_batch(in_slot);
  GC_remove_roots(slots, slots + kBatch / 2);
  expect_kept(batch);
  GC_remove_roots(slots, slots + kBatch);
  expect_reclaimed(batch);
}

CASE(interior_and_end_pointers_count) {
  GC_INIT();
  offset = 21;
  expect_kept(make_batch(in_slot));
  offset = kObjectSize;
  expect_kept(make_batch(in_slot));
}

CASE(without_interior_pointers_only_displacements_count) {
  GC_all_interior_pointers = 0;
  GC_INIT();
  GC_register_displacement(3);
  CHECK(GC_size(GC_malloc(16)) == 16);
  for (int in_heap = 0; in_heap < 2; ++in_heap) {
    if (in_heap) slots = GC_malloc(sizeof static_slots);
    offset = 3;
    expect_kept(make_batch(in_slot));
    offset = 8;
    expect_reclaimed(make_batch(in_slot));
  }
  char* on_stack[kBatch];
  slots = on_stack;
  expect_kept(make_batch(in_slot));
  escape(on_stack);
}

static GC_push_other_roots_proc earlier_push;
static int how_to_push;
static void push_slots(void) {
  if (how_to_push == 0) GC_push_all(slots, slots + kBatch);
  if (how_to_push == 1) GC_push_all_eager(slots, slots + kBatch);
  if (how_to_push == 2) GC_push_conditional(slots, slots + kBatch, 1);
  for (int index = 0; how_to_push == 3 && index < kBatch; ++index) {
    if (slots[index] != NULL) GC_set_mark_bit(slots[index]);
  }
  earlier_push();
}

CASE(a_callback_pushes_other_roots) {
  GC_INIT();
  use_unscanned_slots();
  earlier_push = GC_get_push_other_roots();
  GC_set_push_other_roots(push_slots);
  const struct batch* batch = make_batch(in_slot);
  for (how_to_push = 0; how_to_push < 4; ++how_to_push) expect_kept(batch);
  expect_reclaimed(batch);
}

static void* load_plugin(void) {
  void* plugin = dlopen(PLUGIN_PATH, RTLD_NOW);
  CHECK(plugin != NULL);
  slots = dlsym(plugin, "plugin_slots");
  return plugin;
}

CASE(a_loaded_module_is_a_root_until_unloaded) {
  GC_INIT();
  void* plugin = load_plugin();
  const struct batch* batch = make_batch(in_slot);
  expect_kept(batch);
  dlclose(plugin);
  expect_reclaimed(batch);
}

static int is_not_plugin(const char* name, void* start, size_t size) {
  CHECK(start != NULL && size > 0);
  return strcmp(name, PLUGIN_PATH) != 0;
}

CASE(a_filter_leaves_modules_out) {
  GC_INIT();
  GC_register_has_static_roots_callback(is_not_plugin);
  expect_kept(make_batch(in_slot));
  load_plugin();
  expect_reclaimed(make_batch(in_slot));
}
