// Starting and holding back collections, their callbacks, statistics and the environment.
#include <stdlib.h>
#include <string.h>

#include "helpers.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"  // clients do write the variables

static void make_garbage(size_t megabytes) {
  for (size_t count = 0; count < megabytes * 256; ++count) escape(GC_malloc_atomic(4000));
}

static GC_word collections_during_garbage(size_t megabytes) {
  const GC_word before = GC_get_gc_no();
  make_garbage(megabytes);
  return GC_get_gc_no() - before;
}

static bool collects_on_request(void) {
  const GC_word before = GC_gc_no;
  GC_gcollect();
  return GC_gc_no != before;
}

CASE(disabling_nests) {
  GC_INIT();
  GC_disable();
  GC_disable();
  GC_enable();
  CHECK(GC_is_disabled() && GC_dont_gc == 1);
  CHECK(!collects_on_request() && collections_during_garbage(40) == 0);
  GC_enable();
  CHECK(!GC_is_disabled() && collects_on_request());
}

CASE(dont_gc_can_be_written_directly) {
  GC_INIT();
  GC_dont_gc = 1;
  CHECK(GC_is_disabled() && collections_during_garbage(40) == 0 && !collects_on_request());
  GC_dont_gc = 0;
  CHECK(collections_during_garbage(80) > 0);
}

CASE(pacing_can_be_switched_off) {
  GC_INIT();
  GC_set_disable_automatic_collection(1);
  CHECK(GC_get_disable_automatic_collection() && collections_during_garbage(40) == 0);
  CHECK(collects_on_request());
}

static int stop_at_once(void) { return 1; }
static int never_stop(void) { return 0; }

CASE(a_stop_function_abandons_the_collection) {
  GC_INIT();
  GC_disable();
  const struct batch* garbage = make_batch(NULL);
  CHECK(GC_try_to_collect(never_stop) == 0);
  GC_enable();
  CHECK(GC_try_to_collect(stop_at_once) == 0);
  GC_set_stop_func(stop_at_once);
  CHECK(GC_get_stop_func() == stop_at_once && !collects_on_request());
  CHECK(count_alive(garbage) == kBatch);
  wipe_stack();
  CHECK(GC_try_to_collect(never_stop) == 1 && count_alive(garbage) <= kBatch - kMost);
}

static GC_EventType events[32];
static int event_count, starts;
static void record_event(GC_EventType event) { events[event_count++ % 32] = event; }
static void count_start(void) { ++starts; }

static int place_of(GC_EventType event) {
  for (int index = 0; index < event_count; ++index) {
    if (events[index] == event) return index;
  }
  fail("event %d did not come", event);
}

CASE(events_come_in_order) {
  static const GC_EventType kOrder[] = {GC_EVENT_START,
                                        GC_EVENT_PRE_STOP_WORLD,
                                        GC_EVENT_POST_STOP_WORLD,
                                        GC_EVENT_MARK_START,
                                        GC_EVENT_MARK_END,
                                        GC_EVENT_PRE_START_WORLD,
                                        GC_EVENT_POST_START_WORLD,
                                        GC_EVENT_RECLAIM_START,
                                        GC_EVENT_RECLAIM_END,
                                        GC_EVENT_END};
  GC_INIT();
  GC_set_on_collection_event(record_event);
  GC_set_start_callback(count_start);
  GC_gcollect();
  CHECK(starts == 1 && event_count == COUNT_OF(kOrder));
  for (int index = 0; index < event_count; ++index) CHECK_THAT(place_of(kOrder[index]), ==, index);
}

static GC_word last_size;
static void record_size(GC_word size) { last_size = size; }

CASE(growth_is_announced) {
  GC_INIT();
  GC_set_on_heap_resize(record_size);
  escape(GC_malloc_atomic(20 << 20));
  CHECK_THAT(last_size, >=, 20 << 20);
}

CASE(pacing_waits_for_an_expanded_heap_to_fill) {
  GC_INIT();
  const size_t before = GC_get_heap_size();
  CHECK(GC_expand_hp(100 << 20));
  CHECK(GC_get_heap_size() >= before + (100 << 20) && GC_get_free_bytes() >= 100 << 20);
  CHECK_THAT(collections_during_garbage(80), <=, 1);
}

CASE(pacing_follows_the_free_space_divisor) {
  static void* live[64];
  GC_INIT();
  for (size_t index = 0; index < COUNT_OF(live); ++index) live[index] = GC_malloc(1 << 20);
  GC_set_free_space_divisor(20);
  const GC_word frugal = collections_during_garbage(200);
  GC_free_space_divisor = 1;
  CHECK_THAT(2 * collections_during_garbage(200), <, frugal);
  escape(live);
}

CASE(statistics_add_up) {
  GC_INIT();
  GC_start_performance_measurement();
  GC_gcollect();
  const size_t total = GC_get_total_bytes();
  GC_disable();
  make_garbage(4);
  GC_free(GC_malloc(100000));
  CHECK(GC_get_bytes_since_gc() >= 4000000 && GC_get_total_bytes() >= total + 4000000);
  CHECK(GC_get_expl_freed_bytes_since_gc() >= 100000 && GC_get_memory_use() >= 4000000);
  GC_enable();
  GC_gcollect();
  CHECK(GC_get_bytes_since_gc() < 100000 && GC_get_expl_freed_bytes_since_gc() == 0);

  GC_word size, free_bytes, unmapped, recent, all;
  GC_get_heap_usage_safe(&size, &free_bytes, &unmapped, &recent, &all);
  GC_get_heap_usage_safe(NULL, NULL, NULL, NULL, NULL);
  CHECK(size == GC_get_heap_size() && free_bytes == GC_get_free_bytes() && free_bytes <= size);
  CHECK(unmapped == GC_get_unmapped_bytes() && free_bytes + unmapped > 3000000);
  struct {
    struct GC_prof_stats_s known;
    GC_word from_the_future;
  } stats;
  CHECK(GC_get_prof_stats(&stats.known, sizeof stats) == sizeof stats.known);
  CHECK(stats.from_the_future == (GC_word)-1 && stats.known.gc_no == GC_get_gc_no());
  CHECK(stats.known.heapsize_full == size + unmapped);
  CHECK(stats.known.allocd_bytes_before_gc + recent == all);
  CHECK(stats.known.bytes_reclaimed_since_gc > 3000000);
  CHECK(GC_get_obtained_from_os_bytes() >= size + unmapped && GC_get_full_gc_total_time() < 60000);
}

static NOINLINE void touch_and_drop(size_t megabytes) {
  GC_disable();
  while (megabytes-- > 0) memset(GC_malloc_atomic(1 << 20), 1, 1 << 20);
  GC_enable();
}

CASE(memory_can_be_given_back) {
  GC_INIT();
  touch_and_drop(48);
  const long before = process_status("VmRSS");
  wipe_stack();
  for (int count = 0; count < 3; ++count) GC_gcollect_and_unmap();
  CHECK_THAT(process_status("VmRSS"), <, before - 36 * 1024);
  CHECK_THAT(GC_get_unmapped_bytes(), >, 36 << 20);
}

static void* live_object;
static void find_live_object(void* object, size_t size, void* count) {
  *(int*)count += object == live_object && size >= 3000 ? 1 : size >= 100000 ? 1000 : 0;
}
static void* enumerate(void* count) {
  CHECK(GC_is_marked(live_object));
  GC_enumerate_reachable_objects_inner(find_live_object, count);
  return NULL;
}

CASE(reachable_objects_are_enumerated) {
  GC_INIT();
  live_object = GC_malloc(3000);
  touch_and_drop(20);
  collect_thoroughly();
  int count = 0;
  GC_call_with_alloc_lock(enumerate, &count);
  CHECK(count % 1000 == 1 && count < 4000);
}

CASE(incremental_mode_keeps_moving_pointers) {
  enum { kCells = 20000 };
  GC_enable_incremental();
  CHECK(GC_is_incremental_mode());
  uintptr_t** cells = GC_malloc(kCells * sizeof *cells);
  uint64_t seed = 3;
  for (int step = 0; step < 300000; ++step) {
    uintptr_t** from = &cells[next_random(&seed) % kCells];
    uintptr_t** to = &cells[next_random(&seed) % kCells];
    CHECK(*from == NULL || **from == ~(uintptr_t)*from);
    *to = *from;
    *from = GC_malloc(200);
    **from = ~(uintptr_t)*from;
  }
  GC_start_incremental_collection();
  while (GC_collect_a_little()) continue;
  CHECK(GC_get_gc_no() > 2 && GC_get_heap_size() < 56 << 20);
}

CASE(hints_are_remembered) {
  GC_INIT();
  CHECK(GC_get_free_space_divisor() == 3 && GC_get_time_limit() == GC_TIME_UNLIMITED);
  CHECK(GC_get_java_finalization() && GC_get_all_interior_pointers() && !GC_get_find_leak());
  GC_set_full_freq(5);
  GC_set_rate(6);
  GC_set_max_retries(7);
  GC_set_dont_expand(1);
  GC_set_min_bytes_allocd(8);
  GC_set_time_limit_tv((struct GC_timeval_s){9, 10});
  CHECK(GC_full_freq == 5 && GC_get_rate() == 6 && GC_max_retries == 7 && GC_dont_expand == 1);
  CHECK(GC_get_min_bytes_allocd() == 8 && GC_time_limit == 9);
  CHECK(GC_get_time_limit_tv().tv_nsec == 10);
}

CASE(the_environment_sets_heap_sizes_and_markers) {
  setenv("GC_INITIAL_HEAP_SIZE", "20M", 1);
  setenv("GC_MAXIMUM_HEAP_SIZE", "30720k", 1);
  setenv("GC_MARKERS", "3", 1);
  setenv("GC_FREE_SPACE_DIVISOR", "7", 1);
  GC_INIT();
  GC_set_warn_proc(GC_ignore_warn_proc);
  GC_start_mark_threads();
  CHECK(GC_get_heap_size() >= 20 << 20 && GC_get_parallel() == 2);
  CHECK(GC_get_free_space_divisor() == 7);
  CHECK(GC_malloc(40 << 20) == NULL && GC_malloc(10 << 20) != NULL);
}

CASE(the_environment_turns_collection_off) {
  setenv("GC_DONT_GC", "1", 1);
  GC_INIT();
  CHECK(GC_is_disabled() && !collects_on_request());
}

CASE(pages_can_be_executable) {
  static const unsigned char kReturn42[] = {0xb8, 42, 0, 0, 0, 0xc3};
  GC_set_pages_executable(1);
  GC_INIT();
  CHECK(GC_get_pages_executable());
  for (size_t size = 16; size < 100 << 20; size *= 16) {
    void* code = memcpy(GC_malloc_atomic(size), kReturn42, sizeof kReturn42);
    CHECK(((int (*)(void))code)() == 42);
  }
}
