// Pointers that only the kernel holds.

#include <aio.h>
#include <asm/prctl.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/fs.h>
#include <linux/io_uring.h>
#include <mqueue.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

static NOINLINE void watch_with_victim(int epoll, int descriptor) {
  struct epoll_event event = {EPOLLIN, {.ptr = new_victim()}};
  CHECK(epoll_ctl(epoll, EPOLL_CTL_ADD, descriptor, &event) == 0);
}

CASE(epoll_data_of_a_server_with_many_descriptors) {
  const int epolls[] = {epoll_create1(0), fcntl(epoll_create1(0), F_DUPFD, 1000)};
  for (int i = 0; i < 900; i++) watch_with_victim(epolls[i % 2], socket(AF_UNIX, SOCK_DGRAM, 0));
  expect_survival();
  for (int descriptor = 3; descriptor <= 1000; descriptor++) close(descriptor);
  expect_victims_reclaimed();
}

CASE(epoll_data_of_a_closed_descriptor_whose_file_lives_on) {
  const int event = eventfd(0, 0);
  watch_with_victim(epoll_create1(0), event);
  CHECK(dup(event) >= 0 && close(event) == 0);
  expect_survival();
}

CASE(epoll_data_after_dropping_privileges) {
  const int epoll = epoll_create1(0);
  const int events[] = {eventfd(0, 0), eventfd(0, 0)};
  watch_with_victim(epoll, events[0]);
  drop_privileges();
  watch_with_victim(epoll, events[1]);
  expect_survival();
  CHECK(epoll_ctl(epoll, EPOLL_CTL_DEL, events[0], NULL) == 0);
  CHECK(epoll_ctl(epoll, EPOLL_CTL_MOD, events[1], &(struct epoll_event){0}) == 0);
  expect_victims_reclaimed();
}

CASE(a_masked_list_of_descriptors_is_not_taken_for_an_empty_one) {
  enum { kDetach = 2 };  // before glibc 2.36, <sys/mount.h> clashes with the kernel's headers
  if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0) skip_case("namespaces are not allowed");
  if (syscall(SYS_mount, "/sys", "/proc/thread-self/fd", NULL, MS_BIND | MS_REC, NULL) != 0)
    skip_case("nothing can be mounted there");
  watch_with_victim(epoll_create1(0), eventfd(0, 0));
  CHECK(!expect_no_loss());
  CHECK(syscall(SYS_umount2, "/proc/thread-self/fd", kDetach) == 0);
  expect_survival();
}

static NOINLINE void watch_without_libc(void) {
  struct epoll_event event = {EPOLLIN, {.ptr = new_victim()}};
  const long epoll = inline_syscall(SYS_epoll_create1, 0, 0, 0);
  CHECK(inline_syscall4(SYS_epoll_ctl, epoll, EPOLL_CTL_ADD, eventfd(0, 0), (long)&event) == 0);
}

// Where /proc does not list it, reclaiming has to stop.
CASE(epoll_data_of_a_set_made_without_libc) {
  watch_without_libc();
  drop_privileges();
  CHECK(expect_no_loss() || current_stats().skipped > 0);
}

static NOINLINE void register_victims_for_the_thread(void) {
  CHECK(syscall(SYS_arch_prctl, ARCH_SET_GS, new_victim()) == 0);
  syscall(SYS_set_tid_address, new_victim());
}

static void* collect_and_end(void* unused) {
  expect_survival();
  return unused;
}

CASE(addresses_that_a_thread_has_registered) {
  skip_on_gvisor("it has no GS base");
  register_victims_for_the_thread();
  expect_survival();
  join_thread(start_thread(collect_and_end, NULL));
}

static struct flag planted;
static void* watch_in_private_table(void* unused) {
  CHECK(unshare(CLONE_FILES) == 0);
  watch_with_victim(epoll_create1(0), eventfd(0, 0));
  wipe_traces();
  set_flag(&planted);
  pause();
  return unused;
}

CASE(epoll_data_in_a_private_table_of_descriptors) {
  start_thread(watch_in_private_table, NULL);
  await_flag(&planted);
  expect_survival();
}

static sigset_t blocked(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  CHECK(sigprocmask(SIG_BLOCK, &set, NULL) == 0);
  return set;
}

static NOINLINE void take_signals(int signal, int count) {
  const sigset_t set = blocked(signal);
  for (int i = 0; i < count; i++) CHECK_THAT(sigwaitinfo(&set, NULL), ==, signal);
}

// A value is dropped by the first collection that finds it no longer wanted.
static void expect_values_reclaimed(void) {
  skip_on_gvisor("it does not show which signals are pending, so their values stay");
  collect_garbage();
  expect_victims_reclaimed();
}

static struct sigevent signal_with_victim(int signal) {
  blocked(signal);
  return (struct sigevent){
      .sigev_value.sival_ptr = new_victim(), .sigev_signo = signal, .sigev_notify = SIGEV_SIGNAL};
}

static timer_t timer;
static NOINLINE void make_timer(void) {
  struct sigevent event = signal_with_victim(SIGUSR1);
  CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
}

CASE(value_of_a_timer) {
  make_timer();
  expect_survival();
  CHECK(timer_delete(timer) == 0);
  expect_values_reclaimed();
}

// Programs from before 2003 name a timer by an int.
int first_timer_create(clockid_t, struct sigevent*, int*);
int first_timer_delete(int);
__asm__(".symver first_timer_create, timer_create@GLIBC_2.2.5");
__asm__(".symver first_timer_delete, timer_delete@GLIBC_2.2.5");

CASE(the_first_version_of_timers_is_left_to_libc) {
  int names[2] = {-1, -1};
  CHECK(first_timer_create(CLOCK_MONOTONIC, NULL, names) == 0);
  CHECK_THAT(names[1], ==, -1);
  CHECK(first_timer_delete(names[0]) == 0);
}

static NOINLINE void make_timer_without_libc(void) {
  struct sigevent event = signal_with_victim(SIGUSR1);
  int id;
  CHECK(inline_syscall(SYS_timer_create, CLOCK_MONOTONIC, (long)&event, (long)&id) == 0);
}

CASE(value_of_a_timer_made_without_libc) {
  if (access("/proc/self/timers", R_OK) != 0) skip_case("the kernel does not list timers");
  make_timer_without_libc();
  expect_survival();
}

static NOINLINE void queue_victims(void) {
  blocked(SIGRTMIN);
  for (int i = 0; i < 100; i++) {
    CHECK(sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_ptr = new_victim()}) == 0);
    CHECK(pthread_sigqueue(pthread_self(), SIGRTMIN, (union sigval){.sival_ptr = new_victim()}) ==
          0);
    siginfo_t info = {.si_code = SI_QUEUE};
    info.si_value.sival_ptr = new_victim();
    CHECK(syscall(SYS_rt_sigqueueinfo, getpid(), SIGRTMIN, &info) == 0);
  }
}

CASE(values_of_queued_signals) {
  queue_victims();
  expect_survival();
  take_signals(SIGRTMIN, 300);
  expect_values_reclaimed();
}

static mqd_t new_queue(void) {
  char name[32];
  snprintf(name, sizeof name, "/msgc-%d", getpid());
  const mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, NULL);
  if (queue < 0) skip_case("there are no message queues");
  mq_unlink(name);
  return queue;
}

static void on_message(union sigval value) {
  CHECK(value.sival_ptr != NULL);
  check_victims_intact();
  set_flag(&planted);
}

static NOINLINE void ask_for_notice(mqd_t queue, int manner, pthread_attr_t* attributes) {
  struct sigevent event = signal_with_victim(SIGUSR1);
  event.sigev_notify = manner;
  event.sigev_notify_function = on_message;
  event.sigev_notify_attributes = attributes;
  CHECK(mq_notify(queue, &event) == 0);
}

CASE(value_of_a_message_notification) {
  const mqd_t queue = new_queue();
  ask_for_notice(queue, SIGEV_SIGNAL, NULL);
  expect_survival();
  CHECK(mq_send(queue, "", 0, 0) == 0 && mq_notify(queue, NULL) == 0);
  expect_survival();
  take_signals(SIGUSR1, 1);
  expect_values_reclaimed();
}

CASE(value_of_a_message_notification_by_a_thread) {
  const mqd_t queue = new_queue();
  ask_for_notice(queue, SIGEV_THREAD, NULL);
  expect_survival();
  CHECK(mq_send(queue, "", 0, 0) == 0);
  await_flag(&planted);
}

CASE(concurrent_cycles_leave_a_message_notification_in_place) {
  restart_with_options("concurrent=1");
  const mqd_t queue = new_queue();
  ask_for_notice(queue, SIGEV_SIGNAL, NULL);
  expect_survival();
  struct sigevent again = {.sigev_notify = SIGEV_NONE};
  CHECK(mq_notify(queue, &again) == -1 && errno == EBUSY);
}

// Reclaiming stops with one line of warning, which names `cause` and the way out.
static void expect_one_warning(void (*body)(void), const char* cause) {
  const struct child_outcome outcome = run_in_child(body);
  if (outcome.status != 0) fail("status %#x: %s", outcome.status, outcome.errors);
  CHECK(strstr(outcome.errors, cause) && strstr(outcome.errors, "kernel_pointers=ignore"));
  CHECK(strchr(outcome.errors, '\n') == strrchr(outcome.errors, '\n'));
}

static void notify_with_attributes(void) {
  const mqd_t queue = new_queue();
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  ask_for_notice(queue, SIGEV_THREAD, &attributes);
  CHECK(!expect_no_loss());
  CHECK(mq_send(queue, "", 0, 0) == 0);
  await_flag(&planted);
}

CASE(attributes_of_a_message_notification_stop_reclaiming) {
  mq_close(new_queue());
  expect_one_warning(notify_with_attributes, "notification");
}

static NOINLINE void complete_a_read(void) {
  static struct aiocb request;
  static char byte;
  request = (struct aiocb){.aio_fildes = open("/dev/zero", O_RDONLY),
                           .aio_buf = &byte,
                           .aio_nbytes = 1,
                           .aio_sigevent = signal_with_victim(SIGUSR2)};
  CHECK(aio_read(&request) == 0);
  for (sigset_t set; sigpending(&set) == 0 && !sigismember(&set, SIGUSR2);) sched_yield();
  CHECK(aio_return(&request) == 1);
  memset(&request, 0, sizeof request);
}

static void leave_completion_pending(void) {
  complete_a_read();
  CHECK(!expect_no_loss());
  static siginfo_t info;
  const sigset_t set = blocked(SIGUSR2);
  CHECK(sigwaitinfo(&set, &info) == SIGUSR2);
  expect_survival();
}

CASE(pending_completion_signal_pauses_reclaiming) {
  expect_one_warning(leave_completion_pending, "signal");
}

static int new_ring(void) {
  struct io_uring_params parameters = {0};
  const int ring = (int)syscall(SYS_io_uring_setup, 4, &parameters);
  if (ring < 0) skip_case("there is no io_uring");
  return ring;
}

static NOINLINE void use_ring(void) {
  const int ring = new_ring();
  struct io_uring_sqe* request = mmap(NULL, kPage, kReadWrite, MAP_SHARED, ring, IORING_OFF_SQES);
  request->opcode = IORING_OP_PROVIDE_BUFFERS;
  CHECK(!expect_no_loss());
  CHECK(!expect_no_loss());
  CHECK(close(ring) == 0 && munmap(request, kPage) == 0);
  expect_survival();
}

CASE(an_io_uring_with_unusual_requests_stops_reclaiming_until_it_is_closed) {
  close(new_ring());
  expect_one_warning(use_ring, "io_uring");
}

static aio_context_t new_context(void) {
  aio_context_t context = 0;
  if (syscall(SYS_io_setup, 4, &context) != 0) skip_case("there is no kernel AIO");
  return context;
}

static NOINLINE void submit_with_victim(aio_context_t context) {
  struct iocb request = {.aio_data = (uintptr_t)new_victim(),
                         .aio_lio_opcode = IOCB_CMD_POLL,
                         .aio_fildes = eventfd(0, 0),
                         .aio_buf = EPOLLIN};
  CHECK(syscall(SYS_io_submit, context, 1, (struct iocb*[]){&request}) == 1);
}

static void use_context(void) {
  submit_with_victim(new_context());
  CHECK(!expect_no_loss());
}

CASE(kernel_aio_stops_reclaiming) {
  syscall(SYS_io_destroy, new_context());
  expect_one_warning(use_context, "asynchronous I/O");
}

CASE(the_option_overrides_that_and_epoll_still_counts) {
  restart_with_options("kernel_pointers=ignore");
  new_ring();
  watch_with_victim(epoll_create1(0), eventfd(0, 0));
  expect_survival();
  CHECK_THAT(current_stats().skipped, ==, 0);
}
