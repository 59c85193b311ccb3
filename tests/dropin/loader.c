// The dynamic loader's own blocks, libraries that come and go, and the two ends of a process.
#include <dlfcn.h>
#include <iconv.h>
#include <locale.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

#include "scenes.h"

static void* root;

static void overwrite_free_memory(void) {
  for (size_t size = 8; size < 5000; size += 8) escape(memset(malloc(size), 0xff, size));
}

static NOINLINE void open_and_lose_handle(void) {
  CHECK(dlopen(PLUGIN_PATH, RTLD_LAZY | RTLD_GLOBAL));
  CHECK(!dlopen("no such library", RTLD_NOW));
}

CASE(blocks_of_the_loader) {
  open_and_lose_handle();
  expect_survival();
  overwrite_free_memory();
  CHECK(strstr(dlerror(), "no such library"));
  expect_root(ask_plugin(RTLD_DEFAULT, "place_in_bss"));
  CHECK(dlclose(open_plugin()) == 0);
  CHECK_THAT(current_stats().hides_pointers, ==, 0);
}

static NOINLINE void use_modules_of_libc(void) {
  const struct passwd* user = getpwuid(0);
  CHECK(user && strcmp(user->pw_name, "root") == 0);
  CHECK(setlocale(LC_ALL, "C.UTF-8") && setlocale(LC_ALL, "C"));
  CHECK(iconv_close(iconv_open("UTF-16LE", "ISO-8859-15")) == 0);
}

CASE(modules_that_libc_loads) {
  for (int round = 0; round < 3; round++) {
    use_modules_of_libc();
    expect_survival();
    overwrite_free_memory();
  }
  CHECK_THAT(current_stats().hides_pointers, ==, 0);
}

CASE(data_of_a_closed_plugin_is_no_root) {
  void* plugin = open_plugin();
  plant_victim(ask_plugin(plugin, "place_in_bss"));
  expect_survival();
  CHECK(dlclose(plugin) == 0);
  expect_victims_reclaimed();
}

static void reload_plugin(void) {
  void* plugin = open_plugin();
  *(void**)ask_plugin(plugin, "place_in_tls") = malloc(100);
  CHECK(dlclose(plugin) == 0);
}

CASE(dlopen_and_dlclose_during_collections) {
  plant_victim(&root);
  start_repeating(reload_plugin);
  start_repeating(reload_plugin);
  for (int i = 0; i < 10; i++) expect_survival();
  stop_repeating();
  CHECK(current_stats().skipped == 0 && current_stats().hides_pointers == 0);
}

CASE(collections_inside_the_loader) {
  restart_with_options("stress=64");
  const uint64_t before = current_stats().collections;
  for (int i = 0; i < 3; i++) reload_plugin();
  CHECK_THAT(current_stats().collections, >, before + 10);
  CHECK_THAT(current_stats().hides_pointers, ==, 0);
}

// The loader calls this before any constructor, that of msgc included.
static char* early_block;
static void allocate_early(void) { early_block = strdup("early"); }
__attribute__((section(".preinit_array"), used)) static void (*const kEarly)(void) = allocate_early;

CASE(allocation_before_any_constructor) {
  expect_survival();
  overwrite_free_memory();
  CHECK(strcmp(early_block, "early") == 0);
  free(early_block);
}

static bool collects_at_the_end;

__attribute__((destructor(101))) static void collect_at_the_end(void) {
  if (collects_at_the_end) expect_survival_beside(hold_on_stack);
}

CASE(collection_in_the_last_destructor) {
  plant_victim(&root);
  collects_at_the_end = true;
}
