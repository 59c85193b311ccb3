// An io_uring stops reclaiming only while it may have requests in flight.

#include <fcntl.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

enum { kEntries = 4 };

static int ring;
static struct io_uring_params layout;
static char* queues;
static struct io_uring_sqe* requests;

static void make_ring(void) {
  ring = (int)syscall(SYS_io_uring_setup, kEntries, &layout);
  if (ring < 0) skip_case("there is no io_uring");
  queues =
      map_file(ring, layout.sq_off.array + sizeof(unsigned) * kEntries, kReadWrite, MAP_SHARED);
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
