// What a collection calls, in which order, on which stack, and what the client may do meanwhile.
#include <gc/gc_disclaim.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "helpers.h"

static struct flag ready, go, done;

// A model of a client that takes a lock or starts a timer in the first callback of each pair.
static GC_push_other_roots_proc next_pusher;
static bool is_locked;
static int pauses;
static bool is_open[GC_EVENT_POST_START_WORLD + 1];

static void on_start(void) {
  CHECK(!is_locked);
  is_locked = true;
  ++pauses;
}

static void on_push(void) {
  CHECK(is_locked && !is_open[GC_EVENT_PRE_STOP_WORLD] && !is_open[GC_EVENT_PRE_START_WORLD]);
  is_locked = false;
  next_pusher();
}

static void on_event(GC_EventType event) {
  static const GC_EventType kPairs[][2] = {{GC_EVENT_START, GC_EVENT_END},
                                           {GC_EVENT_MARK_START, GC_EVENT_MARK_END},
                                           {GC_EVENT_RECLAIM_START, GC_EVENT_RECLAIM_END},
                                           {GC_EVENT_PRE_STOP_WORLD, GC_EVENT_POST_STOP_WORLD},
                                           {GC_EVENT_PRE_START_WORLD, GC_EVENT_POST_START_WORLD}};
  CHECK(event == GC_EVENT_START || is_open[GC_EVENT_START]);
  for (size_t index = 0; index < COUNT_OF(kPairs); ++index) {
    if (event != kPairs[index][0] && event != kPairs[index][1]) continue;
    CHECK(is_open[kPairs[index][0]] == (event == kPairs[index][1]));
    is_open[kPairs[index][0]] = event == kPairs[index][0];
  }
}

static void watch_pairs(void) {
  GC_INIT();
  next_pusher = GC_get_push_other_roots();
  GC_set_push_other_roots(on_push);
  GC_set_start_callback(on_start);
  GC_set_on_collection_event(on_event);
}

static void expect_all_pairs_closed(void) {
  CHECK(pauses > 0 && !is_locked && is_zeroed(is_open, sizeof is_open));
}

static void* allocate_and_wait(void* unused) {
  escape(GC_malloc(10));
  set_flag(&ready);
  await_flag(&done);
  return unused;
}

CASE(callbacks_pair_when_memory_is_given_back) {
  watch_pairs();
  start_known_thread(allocate_and_wait, NULL);
  await_flag(&ready);
  GC_gcollect_and_unmap();
  GC_set_force_unmap_on_gcollect(1);
  expect_reclaimed(make_batch(NULL));
  expect_all_pairs_closed();
}

CASE(callbacks_pair_when_memory_runs_out) {
  static void** list;
  GC_set_max_heap_size(4 << 20);
  GC_set_warn_proc(GC_ignore_warn_proc);
  watch_pairs();
  start_known_thread(allocate_and_wait, NULL);
  await_flag(&ready);
  for (void** node; (node = GC_malloc(1000)) != NULL; list = node) *node = list;
  expect_all_pairs_closed();
}

static void* be_slow(void* unused) {
  block_signals_for(&ready, 1300);
  return allocate_and_wait(unused);
}

CASE(a_slow_thread_is_waited_for) {
  watch_pairs();
  start_known_thread(be_slow, NULL);
  await_flag(&ready);
  const struct batch* garbage = make_batch(NULL);
  wipe_stack();
  GC_gcollect();
  CHECK_THAT(count_alive(garbage), <=, kBatch - kMost);
  expect_all_pairs_closed();
}

static int stop_at_once(void) { return 1; }

CASE(a_collection_that_is_refused_at_once_calls_nothing) {
  watch_pairs();
  CHECK(GC_try_to_collect(stop_at_once) == 0);
  CHECK(pauses == 0 && is_zeroed(is_open, sizeof is_open));
}

static const char* callers_frame;
static unsigned kinds_of_call;
static void expect_callers_stack(int kind) {
  const char* frame = __builtin_frame_address(0);
  CHECK(frame < callers_frame && callers_frame - frame < 64 << 10);
  kinds_of_call |= 1U << kind;
}
static void start_here(void) { expect_callers_stack(0); }
static void push_here(void) {
  expect_callers_stack(1);
  GC_push_all_eager(__builtin_frame_address(0), (void*)callers_frame);
  next_pusher();
}
static void event_here(GC_EventType event) { expect_callers_stack(event == GC_EVENT_END ? 2 : 3); }
static int stop_here(void) {
  expect_callers_stack(4);
  return 0;
}
static void finalize_here(void* object, void* data) {
  expect_callers_stack(object != data ? 5 : 6);
}

CASE(callbacks_run_on_the_callers_stack) {
  static const struct GC_finalizer_closure kClosure = {finalize_here, NULL};
  callers_frame = __builtin_frame_address(0);
  GC_INIT();
  GC_init_finalized_malloc();
  next_pusher = GC_get_push_other_roots();
  GC_set_push_other_roots(push_here);
  GC_set_start_callback(start_here);
  GC_set_on_collection_event(event_here);
  GC_set_stop_func(stop_here);
  for (int count = 0; count < kBatch; ++count) escape(GC_finalized_malloc(8, &kClosure));
  expect_reclaimed(make_batch(NULL));
  CHECK_THAT(kinds_of_call, ==, 0x3f);
}

static GC_EventType awaited_event;
static void open_a_stream(GC_EventType event) {
  if (event != awaited_event || flag_is_set(&go)) return;
  set_flag(&go);
  nap_ms(50);
  CHECK(fclose(fopen("/dev/null", "w")) == 0);
}
static void do_nothing(void) {}
static void* fork_when_told(void* unused) {
  await_flag(&go);
  expect_clean_run_in_child(do_nothing);
  return unused;
}

CASE(a_callback_uses_stdio_while_another_thread_forks) {
  static const GC_EventType kEvents[] = {GC_EVENT_START, GC_EVENT_RECLAIM_START, GC_EVENT_END};
  GC_set_handle_fork(1);
  GC_INIT();
  for (size_t index = 0; index < COUNT_OF(kEvents); ++index) {
    awaited_event = kEvents[index];
    go = (struct flag){0};
    const pthread_t thread = start_known_thread(fork_when_told, NULL);
    GC_set_on_collection_event(open_a_stream);
    GC_gcollect();
    CHECK(flag_is_set(&go) && pthread_join(thread, NULL) == 0);
  }
}

static void cancellation_point(GC_EventType event) {
  if (event != GC_EVENT_START) pthread_testcancel();
}
static void* collect_when_cancelled(void* unused) {
  CHECK(pthread_cancel(pthread_self()) == 0);
  GC_gcollect();
  set_flag(&done);
  return unused;
}

CASE(a_callback_is_not_cancelled) {
  GC_INIT();
  GC_set_on_collection_event(cancellation_point);
  CHECK(pthread_join(start_known_thread(collect_when_cancelled, NULL), NULL) == 0);
  CHECK(flag_is_set(&done));
  expect_reclaimed(make_batch(NULL));
}

// A weak table, in memory from malloc. Of each four entries the first is live, the second has a
// finalizer, and the listener saves the third.
enum { kEntries = 40000, kWords = 3 };
static GC_word** table;
static GC_word* live[kEntries / 4];
static int marked[2][4];

static void ignore(void* object, void* data) { CHECK(object != data); }

static NOINLINE void fill_table(void) {
  GC_word** entries = malloc(kEntries * sizeof *entries);
  for (size_t index = 0; index < kEntries; ++index) {
    entries[index] = GC_malloc(kWords * sizeof(GC_word));
    entries[index][kWords - 1] = index;
    if (index % 4 == 0) live[index / 4] = entries[index];
    if (index % 4 == 1) GC_register_finalizer(entries[index], ignore, NULL, NULL, NULL);
  }
  table = entries;
}

static void review_table(GC_EventType event) {
  if (event != GC_EVENT_RECLAIM_START && event != GC_EVENT_RECLAIM_END) return;
  if (flag_is_set(&done)) return;
  if (event == GC_EVENT_RECLAIM_END) set_flag(&done);
  set_flag(&go);
  nap_ms(30);
  for (size_t index = 0; index < kEntries; ++index) {
    marked[event == GC_EVENT_RECLAIM_END][index % 4] += GC_is_marked(table[index]) != 0;
    if (event != GC_EVENT_RECLAIM_START) continue;
    CHECK(GC_base(table[index]) == table[index] && table[index][kWords - 1] == index);
    if (index % 4 == 2) GC_set_mark_bit(table[index]);
  }
}

static void* build_list_when_told(void* unused) {
  await_flag(&go);
  GC_word* list = NULL;
  for (GC_word count = 0; count < kEntries; ++count) {
    GC_word* node = GC_malloc(kWords * sizeof *node);
    node[0] = (GC_word)list;
    node[kWords - 1] = ~count;
    list = node;
  }
  for (GC_word count = kEntries; count-- > 0; list = (GC_word*)list[0]) {
    CHECK(list[kWords - 1] == ~count);
  }
  return unused;
}

CASE(the_reclaim_events_see_and_change_the_marks) {
  GC_INIT();
  const pthread_t thread = start_known_thread(build_list_when_told, NULL);
  GC_disable();
  fill_table();
  GC_enable();
  GC_set_disable_automatic_collection(1);
  GC_set_on_collection_event(review_table);
  wipe_stack();
  GC_gcollect();
  CHECK(pthread_join(thread, NULL) == 0);
  escape(live);
  CHECK(marked[0][0] == kEntries / 4 && marked[0][1] + marked[0][2] + marked[0][3] < 20);
  CHECK(marked[1][0] == kEntries / 4 && marked[1][1] == kEntries / 4 && marked[1][3] < 20);
  for (size_t index = 2; index < kEntries; index += 4) CHECK(table[index][kWords - 1] == index);
}

// Other threads allocate and free while a disclaim procedure runs.
static long closures_run;
static void count_closure(void* object, void* data) {
  CHECK(**(long**)object == 7 && data == NULL);
  if (__atomic_add_fetch(&closures_run, 1, __ATOMIC_RELAXED) % 2000 == 0) nap_ms(1);
}

static void* keep_finalized_objects(void* unused) {
  static const struct GC_finalizer_closure kClosure = {count_closure, NULL};
  long** kept[500] = {NULL};
  for (long round = 0; round < 60000; ++round) {
    long** old = kept[round % COUNT_OF(kept)];
    CHECK(old == NULL || (old[0][0] == 7 && old[0][1] == round - (long)COUNT_OF(kept)));
    long* child = GC_malloc_atomic(round % 499 == 0 ? 300000 : 2 * sizeof *child);
    child[0] = 7;
    child[1] = round;
    long** object = GC_finalized_malloc(sizeof child, &kClosure);
    *object = child;
    kept[round % COUNT_OF(kept)] = object;
    GC_free(GC_malloc(100));
  }
  return unused;
}

CASE(threads_keep_their_objects_while_others_are_disclaimed) {
  GC_INIT();
  GC_init_finalized_malloc();
  pthread_t threads[3];
  for (size_t index = 0; index < COUNT_OF(threads); ++index) {
    threads[index] = start_known_thread(keep_finalized_objects, NULL);
  }
  for (size_t index = 0; index < COUNT_OF(threads); ++index) {
    CHECK(pthread_join(threads[index], NULL) == 0);
  }
  collect_thoroughly();
  CHECK(closures_run > 170000 && closures_run <= 180000);
}
