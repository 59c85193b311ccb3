// Every blocking call, beside a thread that collects without a break: it sees no EINTR of ours,
// keeps its deadline, and is still ended by the program's own signal and by cancellation.

#include <aio.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <netinet/in.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <threads.h>
#include <unistd.h>

#include "guest/beside.h"

int __poll_chk(struct pollfd*, nfds_t, int, size_t);
int __ppoll_chk(struct pollfd*, nfds_t, const struct timespec*, const sigset_t*, size_t);
ssize_t __read_chk(int, void*, size_t, size_t);
ssize_t __recv_chk(int, void*, size_t, size_t, int);
ssize_t __recvfrom_chk(int, void*, size_t, size_t, int, struct sockaddr*, socklen_t*);

// New in glibc 2.35.
#if !__GLIBC_PREREQ(2, 35)
#define epoll_pwait2(epoll, events, room, time, mask) epoll_pwait(epoll, events, room, ms, mask)
#endif

static struct timespec span(int ms) { return (struct timespec){ms / 1000, ms % 1000 * 1000000L}; }
static struct timeval short_span(int ms) { return (struct timeval){ms / 1000, ms % 1000 * 1000L}; }

static struct timespec after(clockid_t clock, int ms) {
  struct timespec time;
  clock_gettime(clock, &time);
  const long nanoseconds = time.tv_nsec + span(ms).tv_nsec;
  return (struct timespec){time.tv_sec + ms / 1000 + nanoseconds / 1000000000,
                           nanoseconds % 1000000000};
}

static int with_timeouts(int socket, int ms) {
  const struct timeval timeout = short_span(ms);
  CHECK(setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0);
  CHECK(setsockopt(socket, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0);
  return socket;
}

// Nothing can be read from it, and nothing more written.
static int stuck_socket(int ms) {
  int ends[2];
  static const char filling[4096];
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  while (send(ends[0], filling, sizeof filling, MSG_DONTWAIT) > 0) continue;
  errno = 0;
  return with_timeouts(ends[0], ms);
}

static FILE* unbuffered(int descriptor) {
  FILE* stream = fdopen(descriptor, "w");
  setbuf(stream, NULL);
  return stream;
}

union address {
  struct sockaddr any;
  struct sockaddr_in inet;
  struct sockaddr_un local;
};

static int listener(int family, union address* address, socklen_t* size) {
  const int server = socket(family, SOCK_STREAM, 0);
  *address = (union address){.inet = {family, 0, {htonl(INADDR_LOOPBACK)}, {0}}};
  if (family == AF_UNIX) {
    *address = (union address){.local = {.sun_family = AF_UNIX}};
    snprintf(address->local.sun_path + 1, 32, "msgc-%d-%d", getpid(), server);  // an abstract name
  }
  CHECK(bind(server, &address->any,
             family == AF_UNIX ? sizeof address->local : sizeof address->inet) == 0);
  *size = sizeof *address;
  CHECK(listen(server, 0) == 0 && getsockname(server, &address->any, size) == 0);
  return server;
}

static int idle_listener(int ms) {
  union address address;
  socklen_t size;
  return with_timeouts(listener(AF_INET, &address, &size), ms);
}

static int connect_to_full_queue(int family, int ms) {
  union address address;
  socklen_t size;
  listener(family, &address, &size);
  CHECK(connect(socket(family, SOCK_STREAM, 0), &address.any, size) == 0);
  return connect(with_timeouts(socket(family, SOCK_STREAM, 0), ms), &address.any, size);
}

static long await_unfinished_read(int ms) {
  int ends[2];
  CHECK(pipe(ends) == 0);
  struct aiocb* request = calloc(1, sizeof *request);
  *request = (struct aiocb){.aio_fildes = ends[0], .aio_buf = malloc(1), .aio_nbytes = 1};
  request->aio_sigevent.sigev_notify = SIGEV_NONE;
  CHECK(aio_read(request) == 0);
  const struct timespec timeout = span(ms);
  return aio_suspend((const struct aiocb*[]){request}, 1, &timeout);
}

static long from_error(int error) {
  if (error != 0) errno = error;
  return error != 0 ? -1 : 0;
}

static int semaphores, messages;

// X(name, the error of a timeout, whether a mask makes it exact, the call). It waits for `ms`.
#define TIMED_WAITS(X)                                                                           \
  X(nanosleep, 0, true, nanosleep(&time, NULL))                                                  \
  X(nanosleep_in_place, 0, true, nanosleep(&time, &time))                                        \
  X(usleep, 0, true, usleep(ms * 1000))                                                          \
  X(thrd_sleep, 0, true, from_error(thrd_sleep(&time, NULL) == -1 ? EINTR : 0))                  \
  X(relative_sleep, 0, true, from_error(clock_nanosleep(CLOCK_REALTIME, 0, &time, NULL)))        \
  X(boot_sleep, 0, false, from_error(clock_nanosleep(CLOCK_BOOTTIME, 0, &time, &time)))          \
  X(absolute_sleep, 0, true, from_error(clock_nanosleep(CLOCK_MONOTONIC, 1, &monotonic, NULL)))  \
  X(wall_sleep, 0, false, from_error(clock_nanosleep(CLOCK_REALTIME, 1, &wall, NULL)))           \
  X(poll, 0, true, poll(NULL, 0, ms))                                                            \
  X(poll_chk, 0, true, __poll_chk(NULL, 0, ms, 0))                                               \
  X(ppoll, 0, true, ppoll(NULL, 0, &time, NULL))                                                 \
  X(ppoll_chk, 0, true, __ppoll_chk(NULL, 0, &time, &none, 0))                                   \
  X(select, 0, true, select(0, NULL, NULL, NULL, &interval))                                     \
  X(pselect, 0, true, pselect(0, NULL, NULL, NULL, &time, &none))                                \
  X(epoll_wait, 0, true, epoll_wait(epoll_create1(0), &event, 1, ms))                            \
  X(epoll_pwait, 0, true, epoll_pwait(epoll_create1(0), &event, 1, ms, &none))                   \
  X(epoll_pwait2, 0, true, epoll_pwait2(epoll_create1(0), &event, 1, &time, NULL))               \
  X(sigtimedwait, EAGAIN, false, sigtimedwait(&none, NULL, &time))                               \
  X(sem_timedwait, ETIMEDOUT, false, sem_timedwait(&semaphore, &wall))                           \
  X(sem_clockwait, ETIMEDOUT, false, sem_clockwait(&semaphore, CLOCK_MONOTONIC, &monotonic))     \
  X(semtimedop, EAGAIN, false, semtimedop(semaphores, &down, 1, &time))                          \
  X(aio_suspend, EAGAIN, false, await_unfinished_read(ms))                                       \
  X(read, EAGAIN, false, read(stuck_socket(ms), &byte, 1))                                       \
  X(read_chk, EAGAIN, false, __read_chk(stuck_socket(ms), &byte, 1, 1))                          \
  X(readv, EAGAIN, false, readv(stuck_socket(ms), &vector, 1))                                   \
  X(preadv2, EAGAIN, false, preadv2(stuck_socket(ms), &vector, 1, -1, 0))                        \
  X(pwritev2, EAGAIN, false, pwritev2(stuck_socket(ms), &vector, 1, -1, 0))                      \
  X(recv, EAGAIN, false, recv(stuck_socket(ms), &byte, 1, 0))                                    \
  X(recv_chk, EAGAIN, false, __recv_chk(stuck_socket(ms), &byte, 1, 1, MSG_WAITALL))             \
  X(recvfrom, EAGAIN, false, recvfrom(stuck_socket(ms), &byte, 1, 0, NULL, NULL))                \
  X(recvfrom_chk, EAGAIN, false, __recvfrom_chk(stuck_socket(ms), &byte, 1, 1, 0, NULL, NULL))   \
  X(recvmsg, EAGAIN, false, recvmsg(stuck_socket(ms), &message.msg_hdr, 0))                      \
  X(recvmmsg, EAGAIN, false, recvmmsg(stuck_socket(ms), &message, 1, 0, NULL))                   \
  X(write, EAGAIN, false, write(stuck_socket(ms), &byte, 1))                                     \
  X(writev, EAGAIN, false, writev(stuck_socket(ms), &vector, 1))                                 \
  X(send, EAGAIN, false, send(stuck_socket(ms), &byte, 1, 0))                                    \
  X(sendto, EAGAIN, false, sendto(stuck_socket(ms), &byte, 1, 0, NULL, 0))                       \
  X(sendmsg, EAGAIN, false, sendmsg(stuck_socket(ms), &message.msg_hdr, 0))                      \
  X(sendmmsg, EAGAIN, false, sendmmsg(stuck_socket(ms), &message, 1, 0))                         \
  X(accept, EAGAIN, false, accept(idle_listener(ms), NULL, NULL))                                \
  X(accept4, EAGAIN, false, accept4(idle_listener(ms), NULL, NULL, 0))                           \
  X(connect, EINPROGRESS, false, connect_to_full_queue(AF_INET, ms))                             \
  X(connect_locally, EAGAIN, false, connect_to_full_queue(AF_UNIX, ms))                          \
  X(fgetc, EAGAIN, false, fgetc(fdopen(stuck_socket(ms), "r")))                                  \
  X(fputs, EAGAIN, false, fputs("text", unbuffered(stuck_socket(ms))))                           \
  X(raw_futex, ETIMEDOUT, false, syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &time))        \
  X(raw_bitset, ETIMEDOUT, false,                                                                \
    syscall(SYS_futex, &word, FUTEX_WAIT_BITSET, 0, &monotonic, 0, ~0))                          \
  X(raw_nanosleep, 0, true, syscall(SYS_nanosleep, &time, &time))                                \
  X(raw_clock_nanosleep, 0, true, syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &time, NULL)) \
  X(raw_poll, 0, true, syscall(SYS_poll, NULL, 0, ms))                                           \
  X(raw_ppoll, 0, true, syscall(SYS_ppoll, NULL, 0, &time, NULL, 8))                             \
  X(raw_select, 0, true, syscall(SYS_select, 0, NULL, NULL, NULL, &interval))                    \
  X(raw_pselect, 0, true, syscall(SYS_pselect6, 0, NULL, NULL, NULL, &time, NULL))               \
  X(raw_epoll_wait, 0, true, syscall(SYS_epoll_wait, epoll_create1(0), &event, 1, ms))           \
  X(raw_boot_sleep, 0, false, syscall(SYS_clock_nanosleep, CLOCK_BOOTTIME, 0, &time, &time))     \
  X(raw_sigtimedwait, EAGAIN, false, syscall(SYS_rt_sigtimedwait, &none, NULL, &time, 8))        \
  X(raw_epoll, 0, true, syscall(SYS_epoll_pwait, epoll_create1(0), &event, 1, ms, NULL, 8))      \
  X(raw_read, EAGAIN, false, syscall(SYS_read, stuck_socket(ms), &byte, 1))

// These wait for ever.
#define ENDLESS_WAITS(X)                                            \
  X(sleep, -1, true, sleep(1000) > 900 ? -1 : 0)                    \
  X(pause, -1, true, pause())                                       \
  X(sigsuspend, -1, true, sigsuspend(&none))                        \
  X(endless_poll, -1, true, poll(NULL, 0, -1))                      \
  X(endless_select, -1, true, select(0, NULL, NULL, NULL, NULL))    \
  X(raw_pause, -1, true, syscall(SYS_pause))                        \
  X(raw_sigsuspend, -1, true, syscall(SYS_rt_sigsuspend, &none, 8)) \
  X(sigwaitinfo, -1, false, sigwaitinfo(&none, NULL))               \
  X(semop, -1, false, semop(semaphores, &down, 1))                  \
  X(msgrcv, -1, false, msgrcv(messages, &interval, 1, 0, 0))

#define ALL_WAITS(X) TIMED_WAITS(X) ENDLESS_WAITS(X)
#define AS_NUMBER(name, error, exact, call) wait_##name,
#define AS_ROW(name, error, exact, call) {#name, error, exact},
#define AS_CASE(name, error, exact, call) \
  case wait_##name:                       \
    return call;

enum kind { ALL_WAITS(AS_NUMBER) kKinds };
static const struct {
  const char* name;
  int timeout_error;  // -1 if it has no timeout
  bool exact;
} kWaits[] = {ALL_WAITS(AS_ROW)};

static long wait_in(enum kind kind, int ms) {
  struct timespec time = span(ms);
  struct timeval interval = short_span(ms);
  const struct timespec monotonic = after(CLOCK_MONOTONIC, ms);
  const struct timespec wall = after(CLOCK_REALTIME, ms);
  struct epoll_event event;
  struct sembuf down = {0, -1, 0};
  char byte = 0;
  int word = 0;
  struct iovec vector = {&byte, 1};
  struct mmsghdr message = {.msg_hdr = {.msg_iov = &vector, .msg_iovlen = 1}};
  sigset_t none;
  sem_t semaphore;
  sigemptyset(&none);
  sem_init(&semaphore, 0, 0);
  errno = 0;
  switch (kind) {
    ALL_WAITS(AS_CASE)
    default:
      abort();
  }
}

static struct waiter {
  enum kind kind;
  int ms;
  pthread_t thread;
  int id;
  long result;
  int error;
  double took;
  struct flag done;
} waiters[kKinds];

static void* run_waiter(void* argument) {
  struct waiter* self = argument;
  __atomic_store_n(&self->id, gettid(), __ATOMIC_RELEASE);
  const double start = now_ms();
  self->result = wait_in(self->kind, self->ms);
  self->error = errno;
  self->took = now_ms() - start;
  set_flag(&self->done);
  return NULL;
}

static void start_waiter(enum kind kind, int ms) {
  waiters[kind] = (struct waiter){.kind = kind, .ms = ms};
  waiters[kind].thread = start_thread(run_waiter, &waiters[kind]);
}

// System V objects outlive the process, so a child that holds the other end of a pipe removes them.
static void make_ipc_objects(void) {
  int ends[2];
  char byte;
  semaphores = semget(IPC_PRIVATE, 1, 0600);
  messages = msgget(IPC_PRIVATE, 0600);
  if (semaphores < 0 || messages < 0) skip_case("there is no System V IPC");
  CHECK(pipe(ends) == 0);
  if (fork() != 0) return;
  close(ends[1]);
  _exit(read(ends[0], &byte, 1) | semctl(semaphores, 0, IPC_RMID) | msgctl(messages, IPC_RMID, 0));
}

static void start_all_for_long(void) {
  make_ipc_objects();
  for (enum kind kind = 0; kind < kKinds; kind++) start_waiter(kind, 60000);
  for (enum kind kind = 0; kind < kKinds; kind++) await_sleeping(&waiters[kind].id);
}

static void expect_interrupted(enum kind kind) {
  join_thread(waiters[kind].thread);
  if (waiters[kind].result != -1 || waiters[kind].error != EINTR) {
    fail("%s gave %ld, errno %d", kWaits[kind].name, waiters[kind].result, waiters[kind].error);
  }
}

static void do_nothing(int signal) { (void)signal; }
static void handle(int signal) {
  CHECK(sigaction(signal, &(struct sigaction){.sa_handler = do_nothing, .sa_flags = SA_RESTART},
                  NULL) == 0);
}

// A wait that started afresh at each stop would never end, as the collections go on until all have.
static void expect_timely_ends(enum kind end) {
  enum { kMs = 300, kSocketTick = 10 };
  make_ipc_objects();
  for (enum kind kind = 0; kind < end; kind++) start_waiter(kind, kMs);
  start_collecting();
  const double deadline = now_ms() + 20000;
  for (enum kind kind = 0; kind < end; kind++) {
    const struct waiter* waiter = &waiters[kind];
    while (!flag_is_set(&waiter->done)) {
      if (now_ms() > deadline) fail("%s does not end", kWaits[kind].name);
      usleep(1000);
    }
    join_thread(waiter->thread);
    const int error = kWaits[kind].timeout_error;
    if (waiter->result != (error != 0 ? -1 : 0) || waiter->error != error ||
        waiter->took < kMs - (error != 0 ? kSocketTick : 0)) {
      fail("%s gave %ld, errno %d, after %.1f ms", kWaits[kind].name, waiter->result, waiter->error,
           waiter->took);
    }
  }
  stop_collecting();
}

CASE(timeouts_end_on_time) { expect_timely_ends(wait_sleep); }
CASE(sleeps_end_on_time) { expect_timely_ends(wait_poll); }

CASE(signals_of_the_program_interrupt_resumed_waits) {
  handle(SIGUSR1);
  start_all_for_long();
  for (int i = 0; i < 5; i++) collect_garbage();
  for (enum kind kind = 0; kind < kKinds; kind++) {
    if (flag_is_set(&waiters[kind].done)) fail("%s returned early", kWaits[kind].name);
    await_sleeping(&waiters[kind].id);
    pthread_kill(waiters[kind].thread, SIGUSR1);
    expect_interrupted(kind);
  }
  CHECK_THAT(current_stats().collections, >=, 5);
}

// A thread that cannot be stopped at once keeps the others stopped until the signals are sent.
static void signal_all_during_a_stop(int signal) {
  begin_long_stop(false);
  for (enum kind kind = 0; kind < kKinds; kind++) await_stopped(&waiters[kind].id);
  for (enum kind kind = 0; kind < kKinds; kind++) {
    CHECK(tgkill(getpid(), waiters[kind].id, signal) == 0);
  }
  end_long_stop();
}

CASE(signals_that_come_during_a_stop_interrupt) {
  handle(SIGUSR1);
  start_all_for_long();
  signal_all_during_a_stop(SIGUSR1);
  for (enum kind kind = 0; kind < kKinds; kind++) expect_interrupted(kind);
}

CASE(ignored_signals_that_come_during_a_stop_do_not) {
  start_all_for_long();
  signal_all_during_a_stop(SIGWINCH);
  collect_garbage();
  for (enum kind kind = 0; kind < kKinds; kind++) {
    await_sleeping(&waiters[kind].id);
    if (flag_is_set(&waiters[kind].done)) fail("%s returned early", kWaits[kind].name);
  }
  _exit(0);  // in later versions of glibc, exit waits for the streams that are in use
}

// This needs no help from /proc. A wait without a mask may miss a few, as the manual says.
CASE(a_timers_signal_interrupts_beside_constant_stops) {
  static const enum kind kSome[] = {wait_epoll_wait, wait_sem_timedwait};
  CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing}, NULL) == 0);
  start_collecting();
  for (size_t i = 0; i < COUNT_OF(kSome); i++) {
    int interrupted = 0;
    for (int trial = 0; interrupted < 8; trial++) {
      CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0}, short_span(40 + trial)}, NULL) == 0);
      interrupted += wait_in(kSome[i], 400) == -1 && errno == EINTR;
      if (trial - interrupted > 8) fail("%s goes on waiting", kWaits[kSome[i]].name);
    }
  }
  stop_collecting();
}

static int main_id;
static void* signal_process_during_a_stop(void* unused) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
  await_sleeping(&main_id);
  begin_long_stop(true);
  await_stopped(&main_id);
  kill(getpid(), SIGUSR1);
  end_long_stop();
  return unused;
}

CASE(the_collecting_thread_leaves_the_main_thread_its_signal) {
  handle(SIGUSR1);
  main_id = gettid();
  int interrupted = 0;
  // It waits only so long for the main thread, which a busy machine may not run.
  for (int i = 0; i < 10; i++) {
    const pthread_t thread = start_thread(signal_process_during_a_stop, NULL);
    interrupted += usleep(300000) == -1;
    join_thread(thread);
  }
  CHECK_THAT(interrupted, >=, 6);
}

CASE(resumed_waits_can_be_cancelled) {
  start_all_for_long();
  for (int i = 0; i < 3; i++) collect_garbage();
  for (enum kind kind = 0; kind < kKinds; kind++) {
    const char* name = kWaits[kind].name;
    const bool is_cancellation_point = strncmp(name, "raw_", 4) != 0 && kind != wait_semop &&
                                       kind != wait_semtimedop && kind != wait_aio_suspend;
    if (!is_cancellation_point) continue;
    pthread_cancel(waiters[kind].thread);
    if (join_thread(waiters[kind].thread) != PTHREAD_CANCELED) fail("%s was not cancelled", name);
  }
  expect_survival();
}

CASE(a_resumed_wait_leaves_the_signal_mask_alone) {
  sigset_t before, now;
  sigemptyset(&before);
  sigaddset(&before, SIGUSR2);
  CHECK(sigprocmask(SIG_SETMASK, &before, NULL) == 0);
  start_collecting();
  for (enum kind kind = 0; kind < wait_sleep; kind++) {
    if (!kWaits[kind].exact && kind != wait_read && kind != wait_fgetc) continue;
    wait_in(kind, 10);
    CHECK(sigprocmask(SIG_SETMASK, NULL, &now) == 0);
    if (memcmp(&before, &now, 8) != 0) fail("%s changed the mask", kWaits[kind].name);
  }
  stop_collecting();
}

CASE(an_interrupted_sleep_reports_the_time_left) {
  handle(SIGALRM);
  start_collecting();
  struct timespec left = span(50000);
  struct timeval interval = short_span(50000);
  const struct itimerval repeatedly = {short_span(100), short_span(100)};
  CHECK(setitimer(ITIMER_REAL, &repeatedly, NULL) == 0);
  CHECK(nanosleep(&left, &left) == -1 && errno == EINTR);
  CHECK(left.tv_sec >= 40 && left.tv_sec < 50);
  CHECK(select(0, NULL, NULL, NULL, &interval) == -1 && errno == EINTR);
  CHECK(interval.tv_sec >= 40 && interval.tv_sec < 50);
  stop_collecting();
}

CASE(a_set_filled_by_hand_does_not_hold_up_collection) {
  sigset_t all;
  memset(&all, 0xff, sizeof all);
  const struct timespec time = span(100);
  start_collecting();
  CHECK(ppoll(NULL, 0, &time, &all) == 0);
  CHECK(sigtimedwait(&all, NULL, &time) == -1 && errno == EAGAIN);
  CHECK(syscall(SYS_rt_sigtimedwait, &all, NULL, &time, 8) == -1 && errno == EAGAIN);
  CHECK(syscall(SYS_ppoll, NULL, 0, &(struct timespec){0, time.tv_nsec}, &all, 8) == 0);
  CHECK(syscall(SYS_pselect6, 0, NULL, NULL, NULL, &(struct timespec){0, time.tv_nsec},
                (uintptr_t[]){(uintptr_t)&all, 8}) == 0);
  stop_collecting();
  CHECK_THAT(current_stats().skipped, ==, 0);
}

CASE(bad_arguments_fail_as_they_do_in_libc) {
  struct timespec* volatile nowhere = (struct timespec*)8;
  CHECK(nanosleep(nowhere, NULL) == -1 && errno == EFAULT);
  CHECK(nanosleep(&(struct timespec){0, -1}, NULL) == -1 && errno == EINVAL);
  CHECK(clock_nanosleep(CLOCK_THREAD_CPUTIME_ID, 0, &(struct timespec){1, 0}, NULL) == EINVAL);
  CHECK(writev(STDERR_FILENO, (struct iovec*)nowhere, 1) == -1 && errno == EFAULT);
  CHECK(read(-1, NULL, 0) == -1 && errno == EBADF);
  CHECK(syscall(100000) == -1 && errno == ENOSYS);
}
