#include <dlfcn.h>
#include <gc/javaxfc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>
#include <unistd.h>

#include "helpers.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"  // clients do write GC_stackbottom

static struct flag ready, done;
static const struct batch* batch;
static char** slots;
static void in_slot(int index, char* object) { slots[index] = object; }

// Keeps a batch on the calling stack alone while `wait` runs.
static NOINLINE void hold_batch(void (*wait)(void)) {
  char* on_stack[kBatch];
  slots = on_stack;
  batch = make_batch(in_slot);
  wait();
  escape(on_stack);
}

static void wait_for_main(void) {
  set_flag(&ready);
  await_flag(&done);
}

static void* holding_thread(void* wait) {
  hold_batch((void (*)(void))wait);
  return NULL;
}

static void expect_held_by(pthread_t thread, int (*join)(pthread_t, void**)) {
  await_flag(&ready);
  expect_kept(batch);
  set_flag(&done);
  CHECK(join(thread, NULL) == 0);
  expect_reclaimed(batch);
}

static void expect_held_while(void (*wait)(void)) {
  GC_INIT();
  expect_held_by(start_known_thread(holding_thread, (void*)wait), pthread_join);
}

CASE(a_created_threads_stack_is_a_root) { expect_held_while(wait_for_main); }

static void wait_with_signals_blocked(void) {
  sigset_t all;
  sigfillset(&all);
  CHECK(pthread_sigmask(SIG_SETMASK, &all, NULL) == 0);
  wait_for_main();
}

CASE(the_stop_signal_cannot_be_blocked) { expect_held_while(wait_with_signals_blocked); }

static void* registering_thread(void* unused) {
  struct GC_stack_base base;
  CHECK(GC_get_stack_base(&base) == GC_SUCCESS && (char*)base.mem_base > (char*)&base);
  CHECK(!GC_thread_is_registered() && GC_register_my_thread(&base) == GC_SUCCESS);
  CHECK(GC_thread_is_registered() && GC_register_my_thread(&base) == GC_DUPLICATE);
  hold_batch(wait_for_main);
  CHECK(GC_unregister_my_thread() == GC_SUCCESS && !GC_thread_is_registered());
  return unused;
}

static int join_with_libc(pthread_t thread, void** result) {
  (void)result;
  join_thread(thread);
  return 0;
}

CASE(a_thread_registers_itself) {
  GC_INIT();
  GC_allow_register_threads();
  CHECK(GC_thread_is_registered());
  expect_held_by(start_thread(registering_thread, NULL), join_with_libc);
}

CASE(the_stop_signal_can_be_chosen) {
  GC_set_suspend_signal(SIGUSR1);
  GC_set_thr_restart_signal(SIGUSR2);
  expect_held_while(wait_for_main);
  CHECK(GC_get_suspend_signal() == SIGUSR1 && GC_get_thr_restart_signal() == SIGUSR2);
  CHECK(signal(SIGPWR, SIG_DFL) == SIG_DFL);
}

static void* sleep_undisturbed(void* unused) {
  set_flag(&ready);
  while (!flag_is_set(&done)) CHECK(usleep(20000) == 0);
  return unused;
}

CASE(an_unknown_thread_is_left_alone) {
  GC_INIT();
  const pthread_t thread = start_thread(sleep_undisturbed, NULL);
  await_flag(&ready);
  expect_reclaimed(make_batch(NULL));
  set_flag(&done);
  join_thread(thread);
}

static void block(void) { CHECK(GC_do_blocking(sleep_undisturbed, &done) == &done); }

CASE(a_blocked_thread_is_scanned_but_not_interrupted) { expect_held_while(block); }

static void* reactivate(void* unused) {
  GC_call_with_gc_active(holding_thread, (void*)block);
  return unused;
}
static void* block_and_reactivate(void* unused) { return GC_do_blocking(reactivate, unused); }

CASE(blocking_and_active_sections_nest) {
  GC_INIT();
  expect_held_by(start_known_thread(block_and_reactivate, NULL), pthread_join);
}

static void* return_batch(void* unused) {
  (void)unused;
  char** result = GC_malloc(kBatch * sizeof *result);
  slots = result;
  batch = make_batch(in_slot);
  slots = NULL;
  set_flag(&ready);
  return result;
}

CASE(an_unjoined_result_is_a_root) {
  GC_INIT();
  const pthread_t thread = start_known_thread(return_batch, NULL);
  await_flag(&ready);
  while (process_status("Threads") > 1 + GC_get_parallel()) usleep(1000);
  usleep(10000);
  GC_suspend_thread(thread);
  CHECK(GC_is_thread_suspended(thread));
  GC_resume_thread(thread);
  expect_kept(batch);
  void* result = NULL;
  CHECK(pthread_join(thread, &result) == 0 && ((char**)result)[4][0] == 5);
}

static void pause_for_ever(void) {
  set_flag(&ready);
  for (;;) pause();
}
static void exit_thread(void) { pthread_exit(NULL); }

CASE(cancelled_and_exited_threads_are_forgotten) {
  GC_INIT();
  const pthread_t thread = start_known_thread(holding_thread, (void*)pause_for_ever);
  await_flag(&ready);
  CHECK(pthread_cancel(thread) == 0 && pthread_join(thread, NULL) == 0);
  expect_reclaimed(batch);
  CHECK(pthread_join(start_known_thread(holding_thread, (void*)exit_thread), NULL) == 0);
  expect_reclaimed(batch);
}

static int finished_workers;
static void* build_and_check_lists(void* rounds) {
  for (uintptr_t round = 0; round < (uintptr_t)rounds; ++round) {
    void** list = NULL;
    for (uintptr_t count = 0; count < 2000; ++count) {
      void** node = count % 50 ? GC_malloc(16 + count % 200) : GC_malloc_many(24);
      CHECK(node[1] == NULL);
      node[0] = list;
      node[1] = (void*)count;
      list = node;
    }
    for (uintptr_t count = 2000; count-- > 0; list = list[0]) CHECK(list[1] == (void*)count);
  }
  __atomic_add_fetch(&finished_workers, 1, __ATOMIC_SEQ_CST);
  return rounds;
}

CASE(threads_come_and_go_while_others_collect) {
  enum { kLasting = 3, kBrief = 60 };
  GC_INIT();
  pthread_t lasting[kLasting];
  for (int index = 0; index < kLasting; ++index) {
    lasting[index] = start_known_thread(build_and_check_lists, (void*)40);
  }
  for (int count = 0; count < kBrief; ++count) {
    const pthread_t brief = start_known_thread(build_and_check_lists, (void*)1);
    CHECK((count % 2 ? pthread_join(brief, NULL) : pthread_detach(brief)) == 0);
    if (count % 8 == 0) GC_gcollect();
    dlclose(dlopen(PLUGIN_PATH, RTLD_NOW));
  }
  for (int index = 0; index < kLasting; ++index) CHECK(pthread_join(lasting[index], NULL) == 0);
  while (__atomic_load_n(&finished_workers, __ATOMIC_SEQ_CST) < kLasting + kBrief) usleep(1000);
}

static void* allocate_until_done(void* unused) {
  while (!flag_is_set(&done)) build_and_check_lists((void*)1);
  return unused;
}

static void expect_children_collect(bool manually) {
  GC_set_handle_fork(manually ? -1 : 1);
  GC_INIT();
  const pthread_t thread = start_known_thread(allocate_until_done, NULL);
  for (int count = 0; count < 5; ++count) {
    GC_atfork_prepare();
    const int child = fork();
    child == 0 ? GC_atfork_child() : GC_atfork_parent();
    if (child == 0) {
      CHECK(pthread_join(start_known_thread(build_and_check_lists, (void*)2), NULL) == 0);
      expect_reclaimed(make_batch(NULL));
      _exit(0);
    }
    expect_clean_exit(child);
  }
  set_flag(&done);
  CHECK(pthread_join(thread, NULL) == 0);
}

CASE(a_forked_child_collects) { expect_children_collect(false); }
CASE(the_client_may_bracket_fork_itself) { expect_children_collect(true); }

static ucontext_t main_context, coroutine_context;
static char* parked_main_stack[2];
static GC_push_other_roots_proc earlier_push;
static void push_main_stack(void) {
  GC_push_all_eager(parked_main_stack[0], parked_main_stack[1]);
  earlier_push();
}

static void check_batch(void) { expect_kept(batch); }
static void run_coroutine(void) {
  const struct batch* on_main_stack = batch;
  hold_batch(check_batch);
  expect_kept(on_main_stack);
}

static void* set_bottom(void* base) {
  GC_set_stackbottom(NULL, base);
  return NULL;
}

static bool writes_variable;
static void switch_to_coroutine(void) {
  enum { kStackSize = 256 << 10 };
  struct GC_stack_base base;
  CHECK(GC_get_my_stackbottom(&base) != NULL && base.mem_base == GC_stackbottom);
  parked_main_stack[0] = (char*)&base;
  parked_main_stack[1] = base.mem_base;
  earlier_push = GC_get_push_other_roots();
  GC_set_push_other_roots(push_main_stack);

  char* stack = map_memory(kStackSize);
  getcontext(&coroutine_context);
  coroutine_context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = kStackSize};
  coroutine_context.uc_link = &main_context;
  makecontext(&coroutine_context, run_coroutine, 0);
  if (writes_variable) {
    GC_stackbottom = stack + kStackSize;
  } else {
    GC_call_with_alloc_lock(set_bottom, &(struct GC_stack_base){stack + kStackSize});
  }
  CHECK(swapcontext(&main_context, &coroutine_context) == 0);
  GC_call_with_alloc_lock(set_bottom, &base);
  GC_set_push_other_roots(earlier_push);
}

CASE(a_coroutine_changes_the_stack_bottom) {
  GC_INIT();
  hold_batch(switch_to_coroutine);
  writes_variable = true;
  hold_batch(switch_to_coroutine);
}

static volatile long ticks;
static void tick_until_done(void) {
  set_flag(&ready);
  while (!flag_is_set(&done)) ++ticks;
}

static bool is_ticking(int patience_ms) {
  const long before = ticks;
  for (int waited = 0; waited < patience_ms && ticks == before; ++waited) usleep(1000);
  return ticks != before;
}

CASE(threads_are_suspended_and_resumed) {
  GC_INIT();
  const pthread_t thread = start_known_thread(holding_thread, (void*)tick_until_done);
  await_flag(&ready);
  GC_suspend_thread(thread);
  GC_suspend_thread(thread);
  CHECK(GC_is_thread_suspended(thread) && !is_ticking(20));
  expect_kept(batch);
  CHECK(!is_ticking(20));
  GC_resume_thread(thread);
  CHECK(!GC_is_thread_suspended(thread) && is_ticking(10000));

  GC_stop_world_external();
  const bool ticked = is_ticking(20);
  GC_start_world_external();
  CHECK(!ticked && is_ticking(10000));
  expect_held_by(thread, pthread_join);
}

static int thread_events[GC_EVENT_THREAD_UNSUSPENDED + 1];
static pthread_t watched_thread;
static void count_thread_event(GC_EventType event, void* thread) {
  thread_events[event] += thread == (void*)watched_thread;
}

CASE(stopped_threads_are_announced) {
  GC_INIT();
  watched_thread = start_known_thread(holding_thread, (void*)wait_for_main);
  await_flag(&ready);
  GC_set_on_thread_event(count_thread_event);
  GC_gcollect();
  CHECK(thread_events[GC_EVENT_THREAD_SUSPENDED] == 1);
  CHECK(thread_events[GC_EVENT_THREAD_UNSUSPENDED] == 1);
}

static void* collect_and_tell(void* unused) {
  set_flag(&ready);
  GC_gcollect();
  set_flag(&done);
  return unused;
}

static void* wait_then_collect(void* go) {
  await_flag(go);
  return collect_and_tell(NULL);
}

CASE(the_allocator_lock_holds_collections_back) {
  static struct flag go;
  GC_INIT();
  const pthread_t thread = start_known_thread(wait_then_collect, &go);
  GC_alloc_lock();
  set_flag(&go);
  await_flag(&ready);
  usleep(20000);
  CHECK(!flag_is_set(&done));
  GC_alloc_unlock();
  CHECK(pthread_join(thread, NULL) == 0 && flag_is_set(&done));
}

// Threads may have an alternate stack that is too small for a stop, or all have the same one.
static char alternate_stack[1 << 16];
static void* wait_with_alternate_stack(void* size) {
  CHECK(sigaltstack(&(stack_t){.ss_sp = alternate_stack, .ss_size = (size_t)size}, NULL) == 0);
  wait_for_main();
  return NULL;
}

CASE(alternate_stacks_are_left_untouched) {
  static const size_t kSizes[] = {2048, sizeof alternate_stack, sizeof alternate_stack};
  GC_INIT();
  for (size_t index = 0; index < COUNT_OF(kSizes); ++index) {
    ready = (struct flag){0};
    start_known_thread(wait_with_alternate_stack, (void*)kSizes[index]);
    await_flag(&ready);
  }
  expect_reclaimed(make_batch(NULL));
  CHECK(is_zeroed(alternate_stack, sizeof alternate_stack));
}

static void* free_and_sleep(void* objects) {
  for (int index = 0; index < kBatch; ++index) GC_free(((void**)objects)[index]);
  set_flag(&ready);
  while (!flag_is_set(&done)) CHECK(usleep(5000) == 0);
  return NULL;
}

CASE(a_thread_that_only_frees_is_not_stopped) {
  static void* objects[kBatch];
  GC_INIT();
  GC_allow_register_threads();
  for (int index = 0; index < kBatch; ++index) objects[index] = GC_malloc_uncollectable(24);
  const pthread_t thread = start_thread(free_and_sleep, objects);
  await_flag(&ready);
  for (int round = 0; round < 10; ++round) expect_reclaimed(make_batch(NULL));
  set_flag(&done);
  join_thread(thread);
}
