// An io_uring stops reclaiming only while it may have requests in flight.

#include <fcntl.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

enum { kEntries = 4 };
// Flags for a new ring, from Linux 6.5 to 7.0.
enum { kOwnMemory = 1 << 14, kNoDescriptor = 1 << 15, kNoIndexArray = 1 << 16 };
enum { kMixedCompletions = 1 << 18, kRewinds = 1 << 20 };

static bool bypasses_libc;  // as liburing does
static int ring;
static struct io_uring_params layout;
static char* queues;
static struct io_uring_sqe* requests;

static void make_ring(void) {
  ring = (int)(bypasses_libc ? inline_syscall(SYS_io_uring_setup, kEntries, (long)&layout, 0)
                             : syscall(SYS_io_uring_setup, kEntries, &layout));
  if (ring < 0) skip_case("there is no io_uring of this kind");
  queues = map_file(ring, kPage, kReadWrite, MAP_SHARED);
  requests = mmap(NULL, kEntries * sizeof *requests, kReadWrite, MAP_SHARED, ring, IORING_OFF_SQES);
}

static void make_counted_ring(void) {
  char path[64], text[1024] = {0};
  make_ring();
  snprintf(path, sizeof path, "/proc/self/fdinfo/%d", ring);
  CHECK(read(open(path, O_RDONLY), text, sizeof text - 1) > 0);
  if (!strstr(text, "SqHead")) skip_case("the kernel does not count a ring's requests");
}

static unsigned* counter(unsigned offset) { return (unsigned*)(queues + offset); }

// Always in the first place of the queue, which the next request overwrites.
static void submit(struct io_uring_sqe request) {
  *requests = request;
  ++*counter(layout.sq_off.tail);
  CHECK(syscall(SYS_io_uring_enter, ring, 1, 0, 0, NULL, 0) == 1);
}

static void await_completion(void) {
  CHECK(syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 0);
}

static void take_completions(void) {
  *counter(layout.cq_off.head) = *counter(layout.cq_off.tail);
  memset(queues + layout.cq_off.cqes, 0, layout.cq_entries * sizeof(struct io_uring_cqe));
}

static NOINLINE void poll_with_victim(int event, unsigned flags) {
  submit((struct io_uring_sqe){.opcode = IORING_OP_POLL_ADD,
                               .fd = event,
                               .poll_events = POLLIN,
                               .len = flags,
                               .user_data = (uintptr_t)new_victim()});
  requests->user_data = 0;
}

CASE(an_idle_io_uring_does_not_stop_reclaiming) {
  make_counted_ring();
  expect_survival();
  for (int i = 0; i < 100; i++) {
    submit((struct io_uring_sqe){.opcode = IORING_OP_NOP});
    take_completions();
  }
  expect_survival();
  CHECK_THAT(current_stats().skipped, ==, 0);
}

CASE(a_request_in_flight_stops_reclaiming_and_its_completion_is_a_root) {
  make_counted_ring();
  const int event = eventfd(0, 0);
  poll_with_victim(event, 0);
  CHECK(!expect_no_loss());
  CHECK(eventfd_write(event, 1) == 0);
  await_completion();
  expect_survival();
  take_completions();
  expect_victims_reclaimed();
}

CASE(a_request_that_has_completed_once_may_still_be_in_flight) {
  enum { kManyTimes = 1 };
  make_counted_ring();
  poll_with_victim(eventfd(1, 0), kManyTimes);
  await_completion();
  submit((struct io_uring_sqe){.opcode = IORING_OP_NOP});
  take_completions();
  CHECK(!expect_no_loss());
}

CASE(a_ring_that_is_mapped_but_has_no_descriptor_stops_reclaiming) {
  make_ring();
  poll_with_victim(eventfd(0, 0), 0);
  close(ring);
  CHECK(!expect_no_loss());
}

static NOINLINE void register_victim(void) {
  const struct iovec buffer = {new_victim(), kVictimSize};
  CHECK(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1) == 0);
}

CASE(a_registered_buffer_is_a_root) {
  make_counted_ring();
  register_victim();
  expect_survival();
}

// /proc lists no timer as waiting, so only the counts can tell of it.
static NOINLINE void start_timer_with_victim(void) {
  static const struct timespec kMinute = {60, 0};
  submit((struct io_uring_sqe){.opcode = IORING_OP_TIMEOUT,
                               .addr = (uintptr_t)&kMinute,
                               .len = 1,
                               .user_data = (uintptr_t)new_victim()});
  requests->user_data = 0;
}

CASE(a_ring_that_was_never_mapped_or_used_is_idle) {
  make_counted_ring();
  CHECK(syscall(SYS_io_uring_setup, kEntries, &(struct io_uring_params){0}) >= 0);
  expect_survival();
}

CASE(a_ring_that_rewinds_is_busy_once_it_is_used) {
  bypasses_libc = true;
  layout.flags = kRewinds | kNoIndexArray;
  make_counted_ring();
  expect_survival();
  start_timer_with_victim();
  CHECK(!expect_no_loss());
}

CASE(a_wide_completion_does_not_count_for_two_requests) {
  enum { kWide = 1 << 5 };
  bypasses_libc = true;
  layout.flags = kMixedCompletions;
  make_counted_ring();
  expect_survival();
  start_timer_with_victim();
  submit((struct io_uring_sqe){.opcode = IORING_OP_NOP, .rw_flags = kWide});
  CHECK(!expect_no_loss());
}

CASE(a_message_to_a_ring_does_not_count_for_a_request) {
  enum { kSendMessage = 31, kMessage = 40 };
  make_counted_ring();
  expect_survival();
  start_timer_with_victim();
  const struct io_uring_sqe message = {.opcode = kMessage, .fd = ring};
  if (syscall(SYS_io_uring_register, -1, kSendMessage, &message, 1) != 0)
    skip_case("a message needs a ring to send it");
  CHECK(!expect_no_loss());
}

CASE(a_ring_that_proc_cannot_show_stops_reclaiming) {
  expect_survival();
  layout.flags = kOwnMemory | kNoDescriptor;
  // Each set of offsets ends with the address of its memory.
  ((void**)(&layout.sq_off + 1))[-1] = map_memory(kPage);
  ((void**)(&layout.cq_off + 1))[-1] = map_memory(kPage);
  if (syscall(SYS_io_uring_setup, kEntries, &layout) < 0) skip_case("rings need a descriptor");
  CHECK(!expect_no_loss());
}

static void** volatile list_head;
static void** volatile pinned;

// The kernel moves each victim from the end of the list into the buffer, through the pages that it
// has pinned.
static NOINLINE void move_victim_into_buffer(void** from, size_t index) {
  int ends[2];
  CHECK(pipe(ends) == 0 && write(ends[1], from, sizeof *from) == sizeof *from);
  submit((struct io_uring_sqe){.opcode = IORING_OP_READ_FIXED,
                               .fd = ends[0],
                               .addr = (uintptr_t)&pinned[index],
                               .len = sizeof *from});
  await_completion();
  take_completions();
  CHECK(memcmp(from, &pinned[index], sizeof *from) == 0);
  *from = NULL;
  CHECK(close(ends[0]) == 0 && close(ends[1]) == 0);
}

enum { kMoves = 200 };

// Marking comes to the far end last. Returns its hidden address.
static NOINLINE uintptr_t plant_victims_at_end_of_list(void) {
  void** const end = list_head = calloc(kMoves, sizeof *end);
  for (int i = 0; i < kMoves; i++) plant_victim(&end[i]);
  for (int i = 0; i < 2000000; i++) {
    void** const link = malloc(16);
    *link = list_head;
    list_head = link;
  }
  return hide(end);
}

static NOINLINE void move_one(uintptr_t hidden_end, size_t index) {
  move_victim_into_buffer((void**)unhide(hidden_end) + index, index);
}

CASE(the_kernel_writes_to_a_registered_buffer_during_marking) {
  restart_with_options("concurrent=1");
  make_counted_ring();
  pinned = aligned_alloc(kPage, 16 * kPage);
  const struct iovec buffer = {memset(pinned, 0, 16 * kPage), 16 * kPage};
  CHECK(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1) == 0);
  const volatile uintptr_t hidden_end = plant_victims_at_end_of_list();
  wipe_traces();
  const uint64_t before = current_stats().concurrent_collections;
  size_t moved = 0;
  for (int cycle = 0; cycle < 4; cycle++) {
    const pthread_t collector = start_one_collection();
    for (int i = 0; i < kMoves / 4; i++, usleep(100)) move_one(hidden_end, moved++), wipe_traces();
    // By the last pause, the buffer may be known no more.
    if (cycle == 3)
      CHECK(syscall(SYS_io_uring_register, ring, IORING_UNREGISTER_BUFFERS, 0, 0) == 0);
    join_thread(collector);
  }
  expect_survival();
  if (current_stats().concurrent_collections == before) skip_case("no cycle was concurrent");
}

static int waiter_id;
static long wait_result;
static void* wait_without_libc(void* unused) {
  __atomic_store_n(&waiter_id, gettid(), __ATOMIC_RELEASE);
  wait_result = inline_syscall4(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS);
  return unused;
}

CASE(a_collection_that_is_bound_to_fail_stops_no_thread) {
  collect_garbage();
  make_ring();
  const int event = eventfd(0, 0);
  poll_with_victim(event, 0);
  const pthread_t waiter = start_thread(wait_without_libc, NULL);
  await_sleeping(&waiter_id);
  CHECK(!expect_no_loss());
  CHECK(eventfd_write(event, 1) == 0);
  join_thread(waiter);
  CHECK_THAT(wait_result, ==, 0);
}
