// The only pointer is in one of the ordinary places: static data, a stack, TLS, libc, the heap.
#include <dlfcn.h>
#include <malloc.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "scenes.h"

static void* in_bss;
static void* in_data = &in_data;
static __thread void* in_tls;
static char* volatile block;

CASE(static_data) {
  expect_root(&in_bss);
  expect_root(&in_data);
}

CASE(far_end_of_a_huge_static_array) {
  static void* array[1 << 25];
  expect_root(&array[COUNT_OF(array) - 1]);
}

CASE(own_stack) {
  void* local = NULL;
  expect_root(&local);
}

static NOINLINE void survive_far_below(int depth) {
  char frame[4000];
  escape(frame);
  if (depth == 0) {
    expect_survival();
  } else {
    if (depth % 100 == 0) plant_victim(frame);
    survive_far_below(depth - 1);
  }
  escape(frame);
}

CASE(deep_stack) { survive_far_below(1000); }

CASE(stack_of_another_thread) { expect_survival_beside(hold_on_stack); }

static void* collect_for_holder(void* unused) {
  await_holder();
  expect_survival();
  let_go();
  return unused;
}

CASE(main_stack_while_another_thread_collects) {
  const pthread_t thread = start_thread(collect_for_holder, NULL);
  hold_on_stack();
  join_thread(thread);
}

CASE(array_of_environment_strings) {
  char** const first = environ;
  char* const original = *first;
  plant_victim(first);
  expect_survival();
  *first = original;
  expect_victims_reclaimed();
}

CASE(program_break) {
  char* const start = sbrk(100000);
  CHECK(start != (char*)-1);
  expect_root(start + 99992);
}

static void hold_in_tls(void) {
  plant_victim(&in_tls);
  hold_still();
}

CASE(static_tls) {
  expect_root(&in_tls);
  expect_survival_beside(hold_in_tls);
}

// The pointer to the TLS block must not stay on the stack either.
static NOINLINE void plant_in_plugin_tls(void) {
  plant_victim(ask_plugin(open_plugin(), "place_in_tls"));
}

static void hold_in_plugin_tls(void) {
  plant_in_plugin_tls();
  hold_still();
}

CASE(dynamic_tls) {
  plant_in_plugin_tls();
  expect_survival_beside(hold_in_plugin_tls);
}

CASE(data_of_a_plugin) {
  expect_root(ask_plugin(open_plugin(), "place_in_bss"));
  expect_root(ask_plugin(open_plugin(), "place_in_data"));
}

CASE(data_of_a_plugin_in_another_namespace) {
  void* plugin = dlmopen(LM_ID_NEWLM, PLUGIN_PATH, RTLD_NOW);
  CHECK(plugin);
  expect_root(ask_plugin(plugin, "place_in_bss"));
}

// glibc keeps the first 32 values in the thread's descriptor, and the rest in blocks from calloc.
static NOINLINE void plant_under_keys(void) {
  for (int i = 0; i < 200; i++) {
    pthread_key_t key = 0;
    CHECK(pthread_key_create(&key, NULL) == 0 && pthread_setspecific(key, new_victim()) == 0);
  }
}

static void hold_under_keys(void) {
  plant_under_keys();
  hold_still();
}

CASE(pthread_keys) {
  plant_under_keys();
  expect_survival_beside(hold_under_keys);
}

static void* finish_with_victim(void* by_exit) {
  if (by_exit) pthread_exit(new_victim());
  return new_victim();
}

CASE(results_of_unjoined_threads) {
  const pthread_t threads[] = {start_thread(finish_with_victim, NULL),
                               start_thread(finish_with_victim, "by exit")};
  while (process_status("Threads") > 1) usleep(100);
  expect_survival();
  for (size_t i = 0; i < COUNT_OF(threads); i++) CHECK(join_thread(threads[i]));
}

static void check_at_exit(int status, void* victim) {
  CHECK(status == 0 && victim);
  expect_survival();
}

static int compare_addresses(const void* left, const void* right) {
  return (left > right) - (left < right);
}

static NOINLINE void lend_to_libc(void) {
  for (int i = 0; i < 40; i++) CHECK(tsearch(new_victim(), &in_bss, compare_addresses));
  CHECK(on_exit(check_at_exit, new_victim()) == 0);
  CHECK(fopencookie(new_victim(), "r", (cookie_io_functions_t){0}));
}

CASE(structures_of_libc) {
  lend_to_libc();
  expect_survival();
}

CASE(last_word_of_blocks_of_every_size) {
  for (size_t size = 8; size < 5000000; size += size / 3 + 1) {
    char** link = malloc(2 * sizeof *link);
    link[0] = block;
    link[1] = malloc(size);
    plant_victim(link[1] + malloc_usable_size(link[1]) - sizeof(void*));
    block = (char*)link;
  }
  expect_survival();
}

CASE(aligned_blocks) {
  for (size_t alignment = 64; alignment <= 1 << 22; alignment *= 16) {
    block = aligned_alloc(alignment, 3 * alignment);
    expect_root(block + 3 * alignment - sizeof(void*));
  }
}

CASE(block_that_realloc_moves_and_resizes) {
  static const size_t sizes[] = {24, 3000, 100000, 9000000, 200000, 40};
  for (size_t i = 0; i < COUNT_OF(sizes); i++) {
    block = realloc(block, sizes[i]);
    if (i == 0) plant_victim(block);
    expect_survival();
  }
}

CASE(block_written_by_the_kernel) {
  int ends[2];
  void* local = NULL;
  block = malloc(1 << 20);
  collect_garbage();
  plant_victim(&local);
  CHECK(pipe(ends) == 0 && write(ends[1], &local, sizeof local) == sizeof local);
  CHECK(read(ends[0], block + 500000, sizeof local) == sizeof local);
  local = NULL;
  escape(&local);
  expect_survival();
}
