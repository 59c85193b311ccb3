// A stray word may keep any one block, so the cases work on batches.
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "support/survival.h"

enum { kBatch = 200, kMost = 190, kTextSize = 48 };

struct node {
  struct node* other;
  char* text;  // pointer-free
  int index;
};

static int calls[kBatch];
static struct node* kept[kBatch];
static struct msgc_weak weak[kBatch];

static int total_calls(void) {
  int total = 0;
  for (int index = 0; index < kBatch; ++index) total += calls[index];
  return total;
}

static NOINLINE int count_weak(void) {
  int count = 0;
  for (int index = 0; index < kBatch; ++index) count += msgc_weak_get(&weak[index]) != NULL;
  return count;
}

static void check_node(const struct node* node) {
  CHECK(node->text[0] == (char)node->index && node->text[kTextSize - 1] == (char)node->index);
}

static void count_call(void* pointer, void* data) {
  const struct node* node = pointer;
  check_node(node);
  if (node->other != NULL) check_node(node->other);
  CHECK(data == calls && msgc_weak_get(&weak[node->index]) == NULL);
  ++calls[node->index];
}

static struct node* new_node(int index, msgc_finalizer finalizer) {
  struct node* node = malloc(sizeof *node);
  *node = (struct node){NULL, memset(msgc_malloc_pointer_free(kTextSize), index, kTextSize), index};
  CHECK(msgc_set_finalizer(node, finalizer, calls) == 0);
  CHECK(msgc_weak_init(&weak[index], node) == 0 && msgc_weak_get(&weak[index]) == node);
  return node;
}

static NOINLINE void keep_nodes(msgc_finalizer finalizer) {
  for (int index = 0; index < kBatch; ++index) kept[index] = new_node(index, finalizer);
}

static NOINLINE void drop_cycles(msgc_finalizer finalizer) {
  keep_nodes(finalizer);
  for (int index = 0; index < kBatch; ++index) kept[index]->other = kept[index ^ 1];
  memset(kept, 0, sizeof kept);
}

static void collect(void) {
  wipe_traces();
  msgc_collect();
}

CASE(a_finalizer_runs_once_when_its_block_is_lost) {
  keep_nodes(count_call);
  collect();
  CHECK(total_calls() == 0 && count_weak() == kBatch);
  memset(kept, 0, sizeof kept);
  collect();
  CHECK_THAT(total_calls(), >=, kMost);
  const uint64_t reclaimed = current_stats().reclaimed_bytes;
  collect();
  CHECK_THAT(total_calls(), ==, kBatch - count_weak());
  CHECK_THAT(current_stats().reclaimed_bytes - reclaimed, >=, kMost * kTextSize);
}

CASE(cycles_are_finalized_intact) {
  restart_with_options("stress=1M");  // which overwrites what it reclaims
  drop_cycles(count_call);
  collect();
  CHECK_THAT(total_calls(), >=, kMost);
}

static void resurrect(void* pointer, void* data) {
  static bool running;
  CHECK(!running);
  running = true;
  count_call(pointer, data);
  struct node* node = pointer;
  kept[node->index] = node;
  escape(malloc(100000));
  errno = EBADF;
  CHECK(msgc_set_finalizer(node, count_call, calls) == 0);
  if (node->index % 50 == 0) msgc_collect();
  running = false;
}

CASE(a_finalizer_may_allocate_collect_and_resurrect) {
  drop_cycles(resurrect);
  errno = 0;
  collect();
  CHECK(errno == 0);
  collect();
  const int resurrected = total_calls();
  CHECK(resurrected >= kMost && resurrected == kBatch - count_weak());
  memset(kept, 0, sizeof kept);
  collect();
  CHECK_THAT(total_calls(), >=, 2 * kMost);
}

static NOINLINE void free_or_unset_nodes(void) {
  for (int index = 0; index < kBatch; ++index) {
    struct node* node = kept[index];
    kept[index] = NULL;
    if (index % 3 == 0) {
      CHECK(msgc_set_finalizer(node, NULL, NULL) == 0);
      continue;
    }
    index % 3 == 1 ? free(node) : escape(realloc(node, 5000));
    CHECK(msgc_weak_get(&weak[index]) == NULL);
    escape(calloc(1, sizeof *node));  // takes its place
  }
}

CASE(free_cancels_the_finalizer_and_clears_weak_references) {
  keep_nodes(count_call);
  free_or_unset_nodes();
  collect();
  CHECK(total_calls() == 0 && count_weak() <= kBatch - kMost);
}

static void free_both(void* pointer, void* data) {
  struct node* node = pointer;
  count_call(node, data);
  free(node->text);
  free(node->other);
  free(node);
}

CASE(free_cancels_a_finalizer_that_is_due) {
  drop_cycles(free_both);
  wipe_traces();
  leak_until_collected(3);
  msgc_run_finalizers();
  CHECK(total_calls() >= kMost / 2 && total_calls() <= kBatch / 2);
  CHECK(current_stats().hides_pointers == 0);
}

CASE(automatic_collections_give_grace_and_leave_the_running_to_the_program) {
  msgc_disable();
  drop_cycles(count_call);
  msgc_enable();
  wipe_traces();
  leak_until_collected(1);
  CHECK(msgc_run_finalizers() == 0 && count_weak() <= kBatch - kMost);
  leak_until_collected(3);
  for (int count = 0; count < 50000; ++count)
    memset(msgc_malloc_pointer_free(kTextSize), -1, kTextSize);
  CHECK(total_calls() == 0);
  CHECK_THAT(msgc_run_finalizers(), >=, kMost);
}

CASE(keeping_leaks_keeps_weak_targets_and_runs_no_finalizer) {
  restart_with_options("leaks=keep");
  drop_cycles(count_call);
  collect();
  collect();
  CHECK(total_calls() == 0 && count_weak() == kBatch && current_stats().collections == 2);
  for (int index = 0; index < kBatch; ++index) free(msgc_weak_get(&weak[index]));
  CHECK(count_weak() == 0 && current_stats().hides_pointers == 0);
}

static void count_inner_pointer(void* pointer, void* data) {
  calls[0] += (char*)msgc_base(pointer) + 24 == pointer && data == msgc_base(pointer);
}

static NOINLINE void drop_by_inner_pointers(void) {
  for (int index = 0; index < kBatch; ++index) {
    char* block = malloc(index % 20 ? 64 : 1 << 20);
    struct msgc_weak other;
    CHECK(msgc_set_finalizer(block + 24, count_inner_pointer, block) == 0);
    CHECK(msgc_weak_init(&weak[index], block + 8) == 0 && msgc_weak_init(&other, block + 40) == 0);
    CHECK(msgc_weak_get(&weak[index]) == block + 8 && msgc_weak_get(&other) == block + 40);
  }
}

CASE(inner_pointers_come_back_as_given) {
  drop_by_inner_pointers();
  collect();
  CHECK(calls[0] >= kMost && count_weak() == kBatch - calls[0]);
}

static NOINLINE void give_victim_as_data(void) {
  kept[0] = new_node(0, NULL);
  CHECK(msgc_set_finalizer(kept[0], count_call, new_victim()) == 0);
}

CASE(the_data_is_a_root) {
  give_victim_as_data();
  expect_survival();
  CHECK(msgc_set_finalizer(kept[0], NULL, NULL) == 0);
  expect_victims_reclaimed();
}

CASE(pointers_outside_the_heap_are_refused) {
  CHECK(msgc_set_finalizer(NULL, count_call, NULL) == EINVAL);
  CHECK(msgc_set_finalizer(calls, count_call, NULL) == EINVAL);
  CHECK(msgc_weak_get(&weak[0]) == NULL && msgc_weak_init(&weak[0], malloc(1)) == 0);
  CHECK(msgc_weak_init(&weak[0], calls) == EINVAL && msgc_weak_get(&weak[0]) == NULL);
  CHECK(msgc_weak_init(&weak[0], NULL) == 0 && msgc_weak_get(&weak[0]) == NULL);
}

enum { kThreads = 3, kBlocksPerThread = 150000 };
static int finalized;

static void retire(void* pointer, void* data) {
  CHECK(data == NULL && *(void**)pointer == pointer);
  *(void**)pointer = NULL;
  __atomic_add_fetch(&finalized, 1, __ATOMIC_RELAXED);
}

// Blocks live by weak references alone, and by being fetched from them at random.
static void* churn(void* seed) {
  uint64_t state = (uintptr_t)seed;
  struct msgc_weak recent[64] = {0};
  for (int count = 0; count < kBlocksPerThread; ++count) {
    void** block = malloc(1000);
    *block = block;
    CHECK(msgc_set_finalizer(block, retire, NULL) == 0);
    CHECK(msgc_weak_init(&recent[next_random(&state) % 64], block) == 0);
    void** earlier = msgc_weak_get(&recent[next_random(&state) % 64]);
    CHECK(earlier == NULL || *earlier == earlier);
  }
  return NULL;
}

CASE(threads_that_make_only_finalizable_garbage_stay_flat) {
  pthread_t threads[kThreads];
  for (uintptr_t index = 0; index < kThreads; ++index) {
    threads[index] = start_thread(churn, (void*)index);
  }
  for (int index = 0; index < kThreads; ++index) join_thread(threads[index]);
  collect();
  CHECK_THAT(finalized, >, kThreads * kBlocksPerThread - 1000);
  CHECK_THAT(current_stats().peak_heap_bytes, <, 100 << 20);
}
