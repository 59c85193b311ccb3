#define GC_DEBUG
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "helpers.h"

static char** holder;
static void in_holder(int index, char* object) { GC_PTR_STORE_AND_DIRTY(&holder[index], object); }

static void use_debug_objects(void) {
  GC_set_all_interior_pointers(0);
  GC_INIT();
  holder = GC_MALLOC(8);
  holder = GC_REALLOC(holder, kBatch * sizeof *holder);
  CHECK(is_zeroed(holder, kBatch * sizeof *holder));
  CHECK(GC_USR_PTR_FROM_BASE(GC_base(holder)) == holder);
  const struct batch* batch = make_batch(in_holder);
  expect_kept(batch);
  char* text = GC_STRNDUP(GC_STRDUP("debugging"), 5);
  CHECK(strcmp(GC_REALLOC(text, 4000), "debug") == 0);
  GC_FREE(GC_MALLOC_UNCOLLECTABLE(10));
  GC_FREE(GC_debug_malloc_replacement(10));
  GC_FREE(holder);
  holder = NULL;
  expect_reclaimed(batch);
}

static const char* errors_of(void (*body)(void)) {
  static struct child_outcome outcome;
  outcome = run_in_child(body);
  if (outcome.status != 0) fail("status %d: %s", outcome.status, outcome.errors);
  return outcome.errors;
}

CASE(debug_objects_work_in_silence) { CHECK(strcmp(errors_of(use_debug_objects), "") == 0); }

static int finalized;
static void check_client_pointer(void* object, void* data) {
  finalized += strcmp(object, "mine") == 0 && data == &finalized;
}

CASE(debug_finalizers_get_the_clients_pointer) {
  GC_INIT();
  for (int count = 0; count < kBatch; ++count) {
    GC_REGISTER_FINALIZER(GC_STRDUP("mine"), check_client_pointer, &finalized, NULL, NULL);
  }
  collect_thoroughly();
  CHECK_THAT(finalized, >=, kMost);
}

static char* overrun(void) {
  GC_INIT();
  char* volatile object = GC_debug_malloc(16, "origin.c", 77);
  memset(object, 1, 24);
  return object;
}
static void overrun_and_free(void) { GC_FREE(overrun()); }
static void overrun_and_collect(void) {
  char* object = overrun();
  collect_thoroughly();
  escape(object);
}

CASE(overruns_are_reported_with_their_origin) {
  CHECK(strstr(errors_of(overrun_and_free), "origin.c:77") != NULL);
  CHECK(strstr(errors_of(overrun_and_collect), "origin.c:77") != NULL);
}

static void use_whole_words(void) {
  GC_INIT();
  for (size_t size = 1; size < 40; ++size) {
    char* volatile object = GC_MALLOC(size);
    const size_t rounded = (size + 7) / 8 * 8;
    CHECK(is_zeroed(object, rounded));
    memset(object, 1, rounded);
    GC_FREE(object);
  }
}

CASE(a_debug_object_ends_with_a_whole_word) { CHECK(strcmp(errors_of(use_whole_words), "") == 0); }

static void free_twice(void) {
  GC_INIT();
  GC_word* volatile object = GC_MALLOC(40);
  GC_FREE(object);
  CHECK(object[1] == 0xefbeaddedeadbeef);
  char* volatile other = strcpy(GC_MALLOC(40), "intact");
  GC_FREE(object);
  CHECK(strcmp(other, "intact") == 0);
}
static void free_plain_object(void) { GC_FREE(GC_malloc(40)); }

CASE(wrong_frees_of_debug_objects_are_reported_and_survived) {
  CHECK(strstr(errors_of(free_twice), "previously deallocated") != NULL);
  CHECK(strstr(errors_of(free_plain_object), "w/o debugging info") != NULL);
}

static void leak_some(void) {
  setenv("GC_FIND_LEAK", "1", 1);
  GC_INIT();
  holder = GC_debug_malloc(10, "kept.c", 1);
  GC_FREE(GC_debug_malloc(10, "freed.c", 2));
  for (int count = 0; count < 10; ++count) escape(GC_debug_malloc(10, "lost.c", 3));
  CHECK(GC_general_register_disappearing_link((void**)holder, GC_base(holder)) == GC_UNIMPLEMENTED);
  exit(0);
}

CASE(leaks_are_found_at_exit) {
  const char* errors = errors_of(leak_some);
  CHECK(strstr(errors, "leaked objects") != NULL && strstr(errors, "lost.c:3") != NULL);
  CHECK(strstr(errors, "kept.c") == NULL && strstr(errors, "freed.c") == NULL);
}

static int complaints;
static void complain(void* pointer) { complaints += pointer != NULL; }
static void complain_of_pair(void* first, void* second) { complaints += first != second; }

CASE(pointer_checks_complain) {
  GC_set_all_interior_pointers(0);
  GC_INIT();
  GC_same_obj_print_proc = complain_of_pair;
  GC_is_valid_displacement_print_proc = GC_is_visible_print_proc = complain;
  GC_register_displacement(8);
  char* object = GC_malloc(64);
  void* cursor = object;
  CHECK(GC_same_obj(object + 63, object) == object + 63 && GC_same_obj(&cursor, &holder));
  CHECK(GC_post_incr(&cursor, 8) == object && GC_pre_incr(&cursor, -8) == object);
  CHECK(GC_is_visible(object + 8) && GC_is_visible(&holder) && complaints == 0);
  GC_same_obj(object, GC_malloc(64));
  GC_is_valid_displacement(object + 12);
  GC_is_visible(object + 1);
  CHECK_THAT(complaints, ==, 3);
}

static void say_goodbye(const char* message) { fprintf(stderr, "goodbye %d\n", message != NULL); }
static void misuse(void) {
  GC_INIT();
  GC_set_abort_func(say_goodbye);
  GC_register_displacement(1 << 20);
}

CASE(fatal_errors_go_through_the_abort_function) {
  const struct child_outcome outcome = run_in_child(misuse);
  CHECK(WIFSIGNALED(outcome.status) && strstr(outcome.errors, "goodbye 1") != NULL);
  CHECK(WEXITSTATUS(run_in_child(GC_abort_on_oom).status) == 1);
}

static void dump(void) {
  GC_INIT();
  dup2(STDERR_FILENO, STDOUT_FILENO);
  GC_dump_named("a name");
  GC_dump_finalization();
}

CASE(dumps_are_written) { CHECK(strstr(errors_of(dump), "a name") != NULL); }
