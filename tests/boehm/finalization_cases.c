#include <gc/gc_disclaim.h>
#include <gc/javaxfc.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>

#include "helpers.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"  // clients do write the variables

typedef void (*registrar)(void*, GC_finalization_proc, void*, GC_finalization_proc*, void**);

struct node {
  struct node* next;
  long index;
};

static int firsts, seconds;
static char first_is_done[kBatch];
static struct node* rescued[kBatch];

static void on_first(void* object, void* data) {
  const struct node* node = object;
  CHECK(data == &firsts && (node->next == NULL || node->next->index == node->index));
  CHECK(!first_is_done[node->index]);
  first_is_done[node->index] = 1;
  ++firsts;
}

static void on_second(void* object, void* must_follow) {
  CHECK(must_follow == NULL || first_is_done[((struct node*)object)->index]);
  ++seconds;
}

static struct node* new_node(long index, struct node* next) {
  struct node* node = GC_malloc(sizeof *node);
  *node = (struct node){next, index};
  return node;
}

static NOINLINE void drop_singles(registrar how, GC_finalization_proc finalizer, bool loop) {
  for (int index = 0; index < kBatch; ++index) {
    struct node* node = new_node(index, NULL);
    if (loop) node->next = node;
    how(node, finalizer, &firsts, NULL, NULL);
  }
}

static NOINLINE void drop_pairs(registrar first_how, registrar second_how, bool cyclic) {
  const bool ordered = first_how != GC_register_finalizer_no_order ||
                       second_how == GC_register_finalizer_unreachable;
  for (int index = 0; index < kBatch; ++index) {
    struct node* second = new_node(index, NULL);
    struct node* first = new_node(index, second);
    if (cyclic) second->next = first;
    second_how(second, on_second, ordered ? &seconds : NULL, NULL, NULL);
    first_how(first, on_first, &firsts, NULL, NULL);
  }
}

static void collect_once(void) {
  wipe_stack();
  GC_gcollect();
}

static void expect_first_then_second(registrar first_how, registrar second_how) {
  GC_INIT();
  GC_disable();
  drop_pairs(first_how, second_how, false);
  GC_enable();
  collect_once();
  CHECK(firsts >= kMost && seconds == 0);
  collect_thoroughly();
  CHECK_THAT(seconds, >=, kMost);
}

CASE(ordered_finalizers_follow_pointers) {
  expect_first_then_second(GC_register_finalizer, GC_register_finalizer);
}

CASE(ignore_self_finalizers_follow_pointers) {
  expect_first_then_second(GC_register_finalizer_ignore_self, GC_register_finalizer_no_order);
}

CASE(unreachable_finalizers_wait_for_unordered_ones) {
  expect_first_then_second(GC_register_finalizer_no_order, GC_register_finalizer_unreachable);
}

CASE(unordered_cycles_are_finalized_together) {
  GC_INIT();
  drop_pairs(GC_register_finalizer_no_order, GC_register_finalizer_no_order, true);
  collect_once();
  CHECK(firsts >= kMost && seconds == firsts);
}

static int cycle_warnings;
static void count_cycle_warning(char* format, GC_word object) {
  cycle_warnings += strstr(format, "Finalization cycle") != NULL && object != 0;
}

CASE(ordered_cycles_are_never_finalized) {
  GC_INIT();
  GC_set_warn_proc(count_cycle_warning);
  drop_pairs(GC_register_finalizer_ignore_self, GC_register_finalizer_ignore_self, true);
  drop_singles(GC_register_finalizer, on_first, true);
  collect_thoroughly();
  CHECK(firsts == 0 && seconds == 0 && cycle_warnings >= 2 * kMost);
}

CASE(self_pointers_can_be_ignored) {
  GC_INIT();
  drop_singles(GC_register_finalizer_ignore_self, on_first, true);
  collect_once();
  CHECK_THAT(firsts, >=, kMost);
}

static NOINLINE void drop_replaced(void) {
  for (int index = 0; index < kBatch; ++index) {
    struct node* node = new_node(index, NULL);
    GC_finalization_proc old = on_first;
    void* old_data = &old;
    GC_register_finalizer(node, on_second, &seconds, &old, &old_data);
    CHECK(old == NULL && old_data == NULL);
    GC_register_finalizer(node, index % 2 ? on_first : NULL, &firsts, &old, &old_data);
    CHECK(old == on_second && old_data == &seconds);
  }
}

CASE(finalizers_are_replaced_and_removed) {
  GC_INIT();
  drop_replaced();
  GC_finalization_proc old = on_first;
  GC_register_finalizer(&firsts, on_first, NULL, &old, NULL);  // not in the heap
  collect_thoroughly();
  CHECK(old == NULL && seconds == 0 && firsts > kMost / 2 && firsts <= kBatch / 2);
}

static void as_finalizer_data(int index, char* object) {
  rescued[index] = new_node(index, NULL);
  GC_register_finalizer(rescued[index], on_second, object, NULL, NULL);
}

CASE(finalizer_data_is_a_root) {
  GC_INIT();
  expect_kept(make_batch(as_finalizer_data));
}

static void rescue(void* object, void* data) {
  (void)data;
  escape(GC_malloc(50000));  // a finalizer may allocate, and so collect
  rescued[((struct node*)object)->index] = object;
  ++firsts;
}

static void** short_links;
static void** long_links;
static NOINLINE void drop_linked(void) {
  short_links = calloc(kBatch, sizeof(void*));
  long_links = calloc(kBatch, sizeof(void*));
  for (int index = 0; index < kBatch; ++index) {
    struct node* node = new_node(index, new_node(index, NULL));
    short_links[index] = long_links[index] = node;
    CHECK(GC_general_register_disappearing_link(&short_links[index], node) == GC_SUCCESS);
    CHECK(GC_register_long_link(&long_links[index], node) == GC_SUCCESS);
    GC_register_finalizer_no_order(node, rescue, NULL, NULL, NULL);
  }
}

static NOINLINE int count_set(void* const* links) {
  int count = 0;
  for (int index = 0; index < kBatch; ++index) count += links[index] != NULL;
  return count;
}

static NOINLINE void check_and_forget_rescued(void) {
  for (int index = 0; index < kBatch; ++index) {
    CHECK(rescued[index] == NULL || rescued[index]->next->index == index);
    rescued[index] = NULL;
  }
}

CASE(long_links_outlast_resurrection_and_short_ones_do_not) {
  GC_INIT();
  drop_linked();
  collect_thoroughly();
  CHECK(firsts >= kMost && count_set(short_links) == kBatch - firsts);
  CHECK_THAT(count_set(long_links), ==, kBatch);
  check_and_forget_rescued();
  collect_thoroughly();
  CHECK(count_set(long_links) <= kBatch - kMost && firsts <= kBatch);
}

CASE(links_are_moved_and_unregistered) {
  GC_INIT();
  void* target = GC_malloc(8);
  static void* links[3];
  CHECK(GC_general_register_disappearing_link(&links[0], target) == GC_SUCCESS);
  CHECK(GC_general_register_disappearing_link(&links[0], target) == GC_DUPLICATE);
  CHECK(GC_general_register_disappearing_link(&links[1], target) == GC_SUCCESS);
  CHECK(GC_move_disappearing_link(&links[0], &links[0]) == GC_SUCCESS);
  CHECK(GC_move_disappearing_link(&links[0], &links[1]) == GC_DUPLICATE);
  CHECK(GC_move_disappearing_link(&links[0], &links[2]) == GC_SUCCESS);
  CHECK(GC_move_disappearing_link(&links[0], &links[2]) == GC_NOT_FOUND);
  CHECK(GC_move_long_link(&links[2], &links[0]) == GC_NOT_FOUND);
  CHECK(GC_unregister_disappearing_link(&links[0]) == 0 && GC_unregister_long_link(&links[2]) == 0);
  CHECK(GC_unregister_disappearing_link(&links[2]) == 1);
  CHECK(GC_register_long_link(&links[0], target) == GC_SUCCESS);
  CHECK(GC_move_long_link(&links[0], &links[2]) == GC_SUCCESS);
  CHECK(GC_unregister_long_link(&links[2]) == 1);
  GC_reachable_here(target);
}

static NOINLINE void drop_broken_cycles(void) {
  for (int index = 0; index < kBatch; ++index) {
    struct node* node = new_node(index, NULL);
    node->next = new_node(index, node);
    CHECK(GC_register_disappearing_link((void**)&node->next->next) == GC_SUCCESS);
    GC_register_finalizer(node, on_first, &firsts, NULL, NULL);
  }
}

CASE(a_link_in_an_object_breaks_a_cycle) {
  GC_INIT();
  drop_broken_cycles();
  collect_thoroughly();
  CHECK_THAT(firsts, >=, kMost);
}

static NOINLINE void drop_link_holders(void) {
  for (int index = 0; index < kBatch; ++index) {
    rescued[index] = new_node(index, NULL);
    CHECK(GC_general_register_disappearing_link(GC_malloc_atomic(40), rescued[index]) == 0);
  }
}

CASE(a_link_ends_with_the_object_that_holds_it) {
  static long* reusers[20 * kBatch];
  GC_INIT();
  drop_link_holders();
  collect_thoroughly();
  for (size_t index = 0; index < COUNT_OF(reusers); ++index) {
    reusers[index] = GC_malloc_atomic(40);
    *reusers[index] = -1;
  }
  memset(rescued, 0, sizeof rescued);
  collect_thoroughly();
  for (size_t index = 0; index < COUNT_OF(reusers); ++index) CHECK(*reusers[index] == -1);
}

static int notices, awaited;
static void notice(void) { ++notices; }
static void count_awaited(void* object) { awaited += GC_base(object) == object; }

CASE(finalization_on_demand_notifies_once_a_collection) {
  GC_finalize_on_demand = 1;
  GC_finalizer_notifier = notice;
  GC_INIT();
  GC_set_await_finalize_proc(count_awaited);
  CHECK(!GC_should_invoke_finalizers() && GC_invoke_finalizers() == 0);
  drop_pairs(GC_register_finalizer_no_order, GC_register_finalizer_no_order, false);
  collect_thoroughly();
  CHECK(firsts == 0 && notices >= 1 && notices <= (int)GC_get_gc_no());
  CHECK(GC_should_invoke_finalizers() && awaited >= 2 * kMost);
  const int ran = GC_invoke_finalizers();
  CHECK(ran == awaited && ran == firsts + seconds && !GC_should_invoke_finalizers());
}

CASE(finalizable_garbage_does_not_grow_the_heap) {
  GC_INIT();
  for (int count = 0; count < 400000; ++count) {
    GC_register_finalizer(GC_malloc(1000), on_second, NULL, NULL, NULL);
  }
  CHECK_THAT(seconds, >, 350000);
  CHECK_THAT(GC_get_heap_size(), <, 48 << 20);
}

CASE(pacing_keeps_few_finalizers_waiting_in_a_small_heap) {
  GC_INIT();
  for (int count = 0; count < 50000; ++count) {
    GC_register_finalizer(GC_malloc(500), on_second, NULL, NULL, NULL);
    CHECK_THAT(count - seconds, <, 2000);
  }
}

static void build_list(size_t bytes) {
  for (size_t index = 0; index < bytes / 32; ++index) rescued[0] = new_node(0, rescued[0]);
}

CASE(pacing_keeps_few_finalizers_waiting_beside_live_data) {
  GC_INIT();
  build_list(4 << 20);
  for (int count = 0; count < 200000; ++count) {
    GC_register_finalizer(new_node(0, NULL), on_second, NULL, NULL, NULL);
    CHECK_THAT(count - seconds, <, 40000);
  }
}

static jmp_buf way_out;
static void jump_out(void* object, void* data) {
  on_first(object, data);
  longjmp(way_out, 1);
}

CASE(a_finalizer_may_leave_by_longjmp) {
  GC_set_finalize_on_demand(1);
  GC_INIT();
  drop_singles(GC_register_finalizer, jump_out, false);
  collect_once();
  (void)setjmp(way_out);
  GC_invoke_finalizers();
  CHECK_THAT(firsts, >=, kMost);
}

CASE(finalize_all_takes_reachable_objects_too) {
  GC_INIT();
  for (int index = 0; index < kBatch; ++index) {
    rescued[index] = new_node(index, NULL);
    GC_register_finalizer(rescued[index], on_first, &firsts, NULL, NULL);
  }
  GC_finalize_all();
  CHECK_THAT(firsts, ==, kBatch);
}

static GC_ToggleRefStatus verdict = GC_TOGGLE_REF_STRONG;
static int questions;
static GC_ToggleRefStatus judge(void* object) {
  questions += object != NULL;
  return verdict;
}
static void as_toggle_ref(int index, char* object) {
  CHECK(GC_toggleref_add(object, index % 2) == GC_SUCCESS);
}

CASE(toggle_refs_are_strong_or_weak_as_the_callback_says) {
  GC_INIT();
  GC_set_toggleref_func(judge);
  const struct batch* batch = make_batch(as_toggle_ref);
  expect_kept(batch);
  verdict = GC_TOGGLE_REF_WEAK;
  expect_reclaimed(batch);
  questions = 0;
  GC_gcollect();
  CHECK_THAT(questions, <=, kBatch - kMost);
}

// Boehm's library calls these procedures as it sweeps, which allocation of the same kind drives.
static void churn_kind(void* (*allocate)(void)) {
  for (int round = 0; round < 4; ++round) {
    collect_once();
    for (int count = 0; count < 4 * kBatch; ++count) escape(allocate());
  }
}

static const struct GC_finalizer_closure kFirstClosure = {on_first, &firsts};
static const struct GC_finalizer_closure kSecondClosure = {on_second, NULL};
static void* new_finalized(void) {
  return GC_finalized_malloc(sizeof(struct node), &kSecondClosure);
}

static NOINLINE void drop_finalized(void) {
  for (int index = 0; index < kBatch; ++index) {
    struct node* node = GC_finalized_malloc(sizeof *node, &kFirstClosure);
    CHECK(is_zeroed(node, sizeof *node) && (char*)GC_base(node) + sizeof(void*) == (char*)node);
    *node = (struct node){new_node(index, NULL), index};
    if (index % 2) rescued[index] = node;
  }
}

CASE(finalized_malloc_runs_its_closure) {
  GC_INIT();
  GC_init_finalized_malloc();
  drop_finalized();
  churn_kind(new_finalized);
  CHECK(firsts > kMost / 2 && firsts <= kBatch / 2);
}

static int disclaimed_kind;
static bool keeps;
static void* new_disclaimed(void) {
  return GC_generic_malloc(sizeof(struct node), disclaimed_kind);
}
static int disclaim(void* object) {
  struct node* node = object;
  if (node->index != -1) return 0;
  ++*(keeps ? &firsts : &seconds);
  if (!keeps) node->index = 0;
  return keeps;
}

CASE(a_disclaim_procedure_can_keep_its_object) {
  GC_INIT();
  disclaimed_kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
  GC_register_disclaim_proc(disclaimed_kind, disclaim, 0);
  keeps = true;
  for (int count = 0; count < kBatch; ++count) ((struct node*)new_disclaimed())->index = -1;
  churn_kind(new_disclaimed);
  CHECK_THAT(firsts, >=, 2 * kMost);
  keeps = false;
  churn_kind(new_disclaimed);
  CHECK(seconds >= kMost && seconds <= kBatch);
}
