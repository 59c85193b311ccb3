// msgc_why_alive.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "support/survival.h"

static void* volatile session_table[4];
static __thread void* volatile per_thread_cache;
static uintptr_t target;

// Makes a list that ends in the target, linked at offset 24, and returns its head.
NOINLINE static void* make_chain(int length) {
  void* head = calloc(1, 80);
  target = hide(head);
  while (--length > 0) {
    void** link = calloc(1, 48);
    link[3] = head;
    head = link;
  }
  return head;
}

// Returns the number of blocks that the answer lists.
NOINLINE static int expect_answer(const char* start) {
  wipe_traces();
  char* answer = msgc_why_alive((char*)unhide(target) + 5);
  if (strncmp(answer, start, strlen(start)) != 0) fail("wanted \"%s\", not: %s", start, answer);
  int blocks = 0;
  for (const char* rest = answer; (rest = strstr(rest, "-> block")) != NULL; rest++) blocks++;
  char last[64];
  snprintf(last, sizeof last, "-> block %p (95 bytes)\n", unhide(target));
  CHECK(blocks == 0 || strcmp(answer + strlen(answer) - strlen(last), last) == 0);
  CHECK(blocks < 2 || strstr(answer, "(63 bytes), at offset 24\n") != NULL);
  free(answer);
  return blocks;
}

CASE(names_a_static_variable_and_the_shortest_chain) {
  session_table[2] = make_chain(3);
  CHECK_THAT(expect_answer("root: variable session_table+16 in "), ==, 3);
  session_table[0] = unhide(target);
  CHECK_THAT(expect_answer("root: variable session_table in "), ==, 1);
  session_table[0] = session_table[2] = NULL;
  make_chain(1);
  CHECK_THAT(expect_answer("unreachable: "), ==, 0);
}

CASE(names_a_thread_local_variable) {
  per_thread_cache = make_chain(2);
  CHECK_THAT(expect_answer("root: thread-local variable per_thread_cache in "), ==, 2);
}

CASE(follows_a_tagged_pointer_in_a_mapping) {
  *(volatile uintptr_t*)map_memory(4096) = (uintptr_t)make_chain(2) | (uintptr_t)0xabcd << 48;
  CHECK_THAT(expect_answer("root: mapping [anonymous], at 0x"), ==, 2);
}

CASE(names_an_uncollectable_block) {
  *(void* volatile*)msgc_malloc_uncollectable(8) = make_chain(2);
  CHECK_THAT(expect_answer("root: uncollectable block\n"), ==, 3);
}

CASE(names_an_added_range) {
  void** opaque = msgc_malloc_pointer_free(8);
  session_table[0] = opaque;
  *opaque = make_chain(1);
  CHECK_THAT(expect_answer("unreachable: "), ==, 0);
  CHECK(msgc_add_roots(opaque, 8) == 0);
  CHECK_THAT(expect_answer("root: a range given to msgc_add_roots"), ==, 1);
}

CASE(names_the_kernel) {
  struct epoll_event event = {EPOLLIN, {.ptr = make_chain(1)}};
  CHECK(epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, eventfd(0, 0), &event) == 0);
  CHECK_THAT(expect_answer("root: the kernel ("), ==, 1);
}

static struct flag holding;

static void* hold_chain(void* unused) {
  void* volatile head = make_chain(1);
  wipe_traces();
  set_flag(&holding);
  while (head) pause();
  return unused;
}

CASE(names_another_thread_s_stack) {
  start_thread(hold_chain, NULL);
  await_flag(&holding);
  CHECK_THAT(expect_answer("root: the stack of thread "), ==, 1);
}

CASE(shortens_a_very_long_chain) {
  session_table[0] = make_chain(100000);
  CHECK_THAT(expect_answer("root: variable session_table in "), ==, 100);
  CHECK(strstr(msgc_why_alive(unhide(target)), "... 99900 more") != NULL);
}

CASE(says_when_there_is_no_block) {
  target = hide(&target);
  CHECK_THAT(expect_answer("no block: "), ==, 0);
  CHECK(strncmp(msgc_why_alive(NULL), "no block: ", 10) == 0);
}
