// Calls that the kernel restarts after a stop are still ended by a signal that comes during it, if
// that signal's handler lacks SA_RESTART and the call has nothing to return.

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

static int pipe_ends[2], stream_ends[2], sockets[2], lifeline[2];
static int locks[2];  // two openings of one file
static sem_t semaphore;
static pid_t children[2];

static long in_read(void) { return read(pipe_ends[0], &(char){0}, 1); }
static long in_inline_read(void) {
  const long result = inline_syscall(SYS_read, pipe_ends[0], (long)&(char){0}, 1);
  errno = (int)-result;
  return result < 0 ? -1 : result;
}
static long in_fgetc(void) { return fgetc(fdopen(stream_ends[0], "r")); }
static long in_send(void) { return send(sockets[0], "", 1, 0); }
static long in_sem_wait(void) { return sem_wait(&semaphore); }
static long in_waitpid(void) { return waitpid(children[0], NULL, 0); }
static long in_waitid(void) { return waitid(P_PID, children[1], &(siginfo_t){0}, WEXITED); }
static long in_flock(void) { return flock(locks[1], LOCK_EX); }
static long in_fcntl(void) {
  return fcntl(locks[1], F_OFD_SETLKW, &(struct flock){.l_type = F_WRLCK});
}

static struct waiter {
  long (*call)(void);
  pthread_t thread;
  long result;
  int id;
  int error;
  struct flag done;
} waiters[] = {{.call = in_read},   {.call = in_inline_read}, {.call = in_fgetc},
               {.call = in_send},   {.call = in_sem_wait},    {.call = in_waitpid},
               {.call = in_waitid}, {.call = in_flock},       {.call = in_fcntl}};

static void* run_waiter(void* argument) {
  struct waiter* self = argument;
  __atomic_store_n(&self->id, gettid(), __ATOMIC_RELEASE);
  self->result = self->call();
  self->error = errno;
  set_flag(&self->done);
  return NULL;
}

static int handled;
static void count(int signal) { __atomic_add_fetch(&handled, signal != 0, __ATOMIC_RELAXED); }

// On return every waiter is in its call, and is stopped.
static void stop_waiters(int flags) {
  skip_on_gvisor("it does not show which signals are blocked");
  CHECK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count, .sa_flags = flags}, NULL) == 0);
  CHECK(pipe(lifeline) == 0);
  for (size_t i = 0; i < COUNT_OF(children); i++) {
    if ((children[i] = fork()) == 0) _exit(close(lifeline[1]) | (int)read(lifeline[0], &flags, 1));
  }
  CHECK(pipe(pipe_ends) == 0 && pipe(stream_ends) == 0 && sem_init(&semaphore, 0, 0) == 0);
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets) == 0);
  while (send(sockets[0], "", 1, MSG_DONTWAIT) > 0) continue;
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", locks[0] = memory_file(1));
  locks[1] = open(path, O_RDWR);
  CHECK(flock(locks[0], LOCK_EX) == 0);
  CHECK(fcntl(locks[0], F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0);

  for (size_t i = 0; i < COUNT_OF(waiters); i++)
    waiters[i].thread = start_thread(run_waiter, &waiters[i]);
  for (size_t i = 0; i < COUNT_OF(waiters); i++) await_sleeping(&waiters[i].id);
  begin_long_stop(false);
  for (size_t i = 0; i < COUNT_OF(waiters); i++) await_stopped(&waiters[i].id);
}

static void signal_each_and_resume(void) {
  for (size_t i = 0; i < COUNT_OF(waiters); i++)
    CHECK(tgkill(getpid(), waiters[i].id, SIGUSR1) == 0);
  end_long_stop();
}

static void satisfy_waiters(void) {
  CHECK(write(pipe_ends[1], "ab", 2) == 2 && write(stream_ends[1], "a", 1) == 1);
  for (char some[4096]; recv(sockets[1], some, sizeof some, MSG_DONTWAIT) > 0;) continue;
  CHECK(sem_post(&semaphore) == 0 && close(locks[0]) == 0 && close(lifeline[1]) == 0);
  for (size_t i = 0; i < COUNT_OF(children); i++)
    waitid(P_PID, children[i], &(siginfo_t){0}, WEXITED | WNOWAIT);
}

// Returns how many calls were interrupted; the others must have succeeded.
static size_t join_waiters(void) {
  size_t interrupted = 0;
  for (size_t i = 0; i < COUNT_OF(waiters); i++) {
    for (const double start = now_ms(); !flag_is_set(&waiters[i].done); usleep(1000)) {
      if (now_ms() - start > 20000) fail("call %zu goes on waiting", i);
    }
    join_thread(waiters[i].thread);
    if (waiters[i].result >= 0) continue;
    CHECK_THAT(waiters[i].error, ==, EINTR);
    interrupted++;
  }
  return interrupted;
}

CASE(a_signal_during_a_stop_ends_a_restarted_call) {
  stop_waiters(0);
  signal_each_and_resume();
  CHECK_THAT(join_waiters(), ==, COUNT_OF(waiters));
  CHECK_THAT(handled, ==, COUNT_OF(waiters));
  expect_survival();
}

CASE(a_restarting_handler_leaves_a_restarted_call_waiting) {
  stop_waiters(SA_RESTART);
  signal_each_and_resume();
  while (__atomic_load_n(&handled, __ATOMIC_RELAXED) < (int)COUNT_OF(waiters)) usleep(1000);
  satisfy_waiters();
  CHECK_THAT(join_waiters(), ==, 0);
}

CASE(a_restarted_call_prefers_its_result_to_a_signal) {
  stop_waiters(0);
  satisfy_waiters();
  signal_each_and_resume();
  CHECK_THAT(join_waiters(), ==, 0);
  CHECK_THAT(handled, ==, COUNT_OF(waiters));
}

CASE(a_signal_to_the_process_ends_just_one_restarted_call) {
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, SIGUSR1);
  stop_waiters(0);
  CHECK(pthread_sigmask(SIG_BLOCK, &one, NULL) == 0 && kill(getpid(), SIGUSR1) == 0);
  end_long_stop();
  while (__atomic_load_n(&handled, __ATOMIC_RELAXED) == 0) usleep(1000);
  satisfy_waiters();
  CHECK_THAT(join_waiters(), <=, 1);
}
