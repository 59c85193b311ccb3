// Other allocators, plugins and libraries in the same process.

#include <dlfcn.h>
#include <errno.h>
#include <gnu/libc-version.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest/beside.h"

void* __libc_malloc(size_t size);
void* __libc_memalign(size_t alignment, size_t size);
void* __libc_realloc(void* block, size_t size);
void __libc_free(void* block);
void allocate_under_lock(void);

static void* find(void* module, const char* name) {
  if (!module) fail("%s", dlerror());
  void* function = dlsym(module, name);
  CHECK(function);
  return function;
}

static bool is_ours(void* block) {
  return ((__typeof__(msgc_base)*)dlsym(RTLD_DEFAULT, "msgc_base"))(block) == block;
}

// The owner shows that it got a small block back by handing it out again.
static void expect_return_to_owner(void* (*allocate)(size_t)) {
  for (size_t size = 24; size < 4 << 20; size *= 7) {
    char* block = strcpy(allocate(size), "foreign");
    CHECK(!is_ours(block));
    CHECK_THAT(malloc_usable_size(block), >=, size);
    block = realloc(block, 2 * size);
    CHECK(block && !is_ours(block) && strcmp(block, "foreign") == 0);
    errno = EDOM;
    free(block);
    CHECK_THAT(errno, ==, EDOM);
    if (size < 200) CHECK(allocate(2 * size) == block);
  }
}

static void* use_glibc(void* unused) {
  expect_return_to_owner(__libc_malloc);
  free(__libc_memalign(4096, 100));
  free(__libc_memalign(1 << 16, 1 << 20));
  return unused;
}

CASE(blocks_of_glibc_go_back_to_it) {
  use_glibc(NULL);
  join_thread(start_thread(use_glibc, NULL));
}

CASE(blocks_of_two_other_allocators_go_to_their_owners) {
  if (!was_restarted()) {
    char both[4096];
    snprintf(both, sizeof both, "%s libjemalloc.so.2", getenv("LD_PRELOAD"));
    setenv("LD_PRELOAD", both, 1);
  }
  restart_with_options("");
  expect_return_to_owner(find(dlopen("libjemalloc.so.2", RTLD_NOW | RTLD_NOLOAD), "malloc"));
  if (is_ours(__libc_malloc(1))) skip_case("before 2.34, glibc obeys jemalloc's hooks");
  use_glibc(NULL);
  join_thread(start_thread(use_glibc, NULL));
}

CASE(a_foreign_block_is_a_root) {
  plant_victim(__libc_malloc(64));
  expect_survival();
}

CASE(our_blocks_may_go_to_the_inner_names_of_glibc) {
  char* block = __libc_realloc(strdup("ours"), 5000);
  CHECK(is_ours(block) && strcmp(block, "ours") == 0);
  __libc_free(block);
  CHECK(malloc(5000) == block);
}

static void free_static_data(void) {
  static _Alignas(16) char data[64];
  char* volatile pointer = data + 16;
  free(pointer);
}

CASE(a_pointer_that_nobody_owns_is_reported_as_on_glibc) {
  const struct child_outcome outcome = run_in_child(free_static_data);
  CHECK(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT);
  CHECK(strstr(outcome.errors, "invalid pointer"));
}

typedef char* trade_function(void*);

static void expect_plugin_to_share_our_heap(void* plugin) {
  static char* block;
  block = ((trade_function*)find(plugin, "trade"))(malloc(100));
  CHECK(is_ours(block) && strcmp(block, "from the plugin") == 0);
  escape(&block);
  plant_victim(block);
  expect_survival();
  start_collecting();
  CHECK(((int (*)(int))find(plugin, "nap"))(30000) == 0);
  // Looked up only now, when libc's own entry for it points at ours.
  CHECK(sleep(0) == 0);
  stop_collecting();
}

CASE(a_deep_bound_plugin_shares_our_heap) {
  expect_plugin_to_share_our_heap(dlopen(GUEST_PLUGIN, RTLD_NOW | RTLD_DEEPBIND));
}

CASE(a_deep_bound_plugin_that_binds_lazily) {
  expect_plugin_to_share_our_heap(dlmopen(LM_ID_BASE, GUEST_PLUGIN, RTLD_LAZY | RTLD_DEEPBIND));
}

// As Python's ctypes, JNA and .NET find them.
CASE(functions_from_the_handle_of_a_library_take_our_blocks_and_resume) {
  void* const handles[] = {dlopen("libc.so.6", RTLD_NOW), dlopen(GUEST_PLUGIN, RTLD_NOW)};
  for (size_t i = 0; i < COUNT_OF(handles); i++) {
    void* (*resize)(void*, size_t) = find(handles[i], "realloc");
    void (*release)(void*) = find(handles[i], "free");
    char* const block = resize(strdup("ours"), 5000);
    CHECK(is_ours(block) && strcmp(block, "ours") == 0);
    release(block);
    CHECK(malloc(5000) == block);

    void* const foreign = resize(((void* (*)(size_t))find(handles[i], "malloc"))(1), 100);
    CHECK(!is_ours(foreign));
    release(foreign);

    start_collecting();
    CHECK(((int (*)(void*, long, int))find(handles[i], "poll"))(NULL, 0, 100) == 0);
    stop_collecting();
  }
  CHECK(!dlsym(handles[0], "msgc_collect") && dlerror());
}

CASE(dlsym_still_knows_its_caller) { CHECK(find(RTLD_NEXT, "msgc_collect")); }

static trade_function* trade_elsewhere;
static void* allocate_elsewhere(size_t size) { return realloc(trade_elsewhere(NULL), size); }

CASE(a_plugin_in_another_namespace_keeps_its_own_heap) {
  void* plugin = dlmopen(LM_ID_NEWLM, GUEST_PLUGIN, RTLD_NOW);
  trade_elsewhere = find(plugin, "trade");
  void* (*allocate)(size_t) = find(plugin, "malloc");
  CHECK_THAT(malloc_usable_size(allocate(24)), >=, 24);
  if (strverscmp(gnu_get_libc_version(), "2.35") >= 0) {
    expect_return_to_owner(allocate);
    plant_victim(allocate_elsewhere(64));
  } else {
    plant_victim(allocate(64));
  }
  expect_survival();
}

CASE(dlopen_still_knows_its_caller) {
  int (*opens_neighbour)(const char*) = find(dlopen(GUEST_PLUGIN, RTLD_NOW), "opens_neighbour");
  CHECK(!dlopen("libguest_cxx_plugin.so", RTLD_NOW));
  CHECK(opens_neighbour("libguest_cxx_plugin.so"));
}

CASE(the_first_call_of_a_wrapper_leaves_dlerror_alone) {
  CHECK(!dlopen("/no/such/plugin.so", RTLD_NOW));
  CHECK(sleep(0) == 0);
  CHECK(dlerror());
}

CASE(a_cxx_runtime_that_comes_later_and_privately_throws) {
  CHECK(!dlopen("libstdc++.so.6", RTLD_NOW | RTLD_NOLOAD));
  void* plugin = dlopen(GUEST_CXX_PLUGIN, RTLD_NOW | RTLD_LOCAL);
  CHECK(is_ours(((void* (*)(void))find(plugin, "make"))()));
  CHECK_THAT(((int (*)(void))find(plugin, "run_out_of_memory"))(), ==, 2);
}

static struct flag forked_enough;
static void* allocate_until_told(void* unused) {
  while (!flag_is_set(&forked_enough)) allocate_under_lock();
  return unused;
}

CASE(fork_handlers_that_came_before_ours_may_allocate_and_lock) {
  const pthread_t thread = start_thread(allocate_until_told, NULL);
  for (int i = 0; i < 30; i++) {
    const pid_t child = fork();
    if (child == 0) _exit(0);
    expect_clean_exit(child);
  }
  set_flag(&forked_enough);
  join_thread(thread);
}

CASE(forks_without_handlers_leave_no_helper_behind) {
  static void* large;
  large = malloc(100 << 20);
  escape(&large);
  for (int way = 0; way < 2; way++) {
    // Freed memory keeps the thread that gives it back waiting.
    free(memset(malloc(20 << 20), 1, 20 << 20));
    leak_until_collected(1);
    const pid_t child = way == 0 ? _Fork() : (pid_t)syscall(SYS_fork);
    if (child == 0) {
      const pid_t grandchild = fork();
      collect_garbage();
      if (grandchild != 0) expect_clean_exit(grandchild);
      _exit(0);
    }
    CHECK_THAT(process_status("Threads"), ==, 1);
    expect_clean_exit(child);
  }
}

static void exec_in_every_way(void) {
  char* const environment[] = {"WORD=listed", NULL};
  CHECK(execl("/no/such/program", "name", NULL) == -1 && errno == ENOENT);
  CHECK(execlp("no such program", "name", "argument", NULL) == -1 && errno == ENOENT);
  expect_survival();
  execle("/bin/sh", "sh", "-c", "echo $0 $1 $2 $3 $4 $WORD >&2", "a", "b", "c", "d", "e", NULL,
         environment);
}

CASE(exec_passes_its_lists_on_and_collection_outlives_a_failure) {
  const struct child_outcome outcome = run_in_child(exec_in_every_way);
  CHECK(outcome.status == 0 && strcmp(outcome.errors, "a b c d e listed\n") == 0);
}

CASE(malloc_info_describes_our_heap) {
  static void* block;
  block = malloc(30 << 20);
  char* text = NULL;
  size_t length = 0, current = 0;
  FILE* stream = open_memstream(&text, &length);
  CHECK(malloc_info(1, stream) == EINVAL && malloc_info(0, stream) == 0 && fclose(stream) == 0);
  CHECK(sscanf(strstr(text, "\"current\""), "\"current\" size=\"%zu", &current) == 1);
  CHECK_THAT(current, >=, malloc_usable_size(block));
  CHECK(mallopt(M_ARENA_MAX, 1) == 1 && mallopt(M_MXFAST, 1000) == 0);
}
