#include "guest/beside.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static const uint64_t kStopSignal = UINT64_C(1) << 32;

static pthread_t collector;
static struct flag may_start = {1}, enough;
static uint64_t collections_before;

static void* collect_until_told(void* unused) {
  await_flag(&may_start);
  do {
    collect_garbage();
    usleep(200);
  } while (!flag_is_set(&enough));
  return unused;
}

static void start_collector(bool takes_signals) {
  sigset_t blocked, before;
  (takes_signals ? sigemptyset : sigfillset)(&blocked);
  pthread_sigmask(SIG_SETMASK, &blocked, &before);
  collector = start_thread(collect_until_told, NULL);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void start_collecting(void) {
  enough = (struct flag){0};
  collections_before = current_stats().collections;
  start_collector(false);
  while (current_stats().collections == collections_before) sched_yield();
}

void stop_collecting(void) {
  while (current_stats().collections < collections_before + 2) sched_yield();
  set_flag(&enough);
  join_thread(collector);
}

struct thread_status {
  bool asleep;
  bool blocks_stops;
  bool stop_pending;
};

// gVisor shows no signals.
static bool lists_stop_signal(const char* status, const char* label) {
  const char* line = strstr(status, label);
  return line && (strtoull(line + strlen(label), NULL, 16) & kStopSignal) != 0;
}

static struct thread_status status_of(int thread) {
  char path[64], text[4096] = {0};
  snprintf(path, sizeof path, "/proc/self/task/%d/status", thread);
  const int file = open(path, O_RDONLY);
  if (file < 0 || read(file, text, sizeof text - 1) <= 0) fail("thread %d has ended", thread);
  close(file);
  return (struct thread_status){strstr(text, "State:\tS") != NULL,
                                lists_stop_signal(text, "SigBlk:"),
                                lists_stop_signal(text, "SigPnd:")};
}

static void await_asleep(const int* id, bool in_stop) {
  while (__atomic_load_n(id, __ATOMIC_ACQUIRE) == 0) sched_yield();
  for (;; sched_yield()) {
    const struct thread_status status = status_of(*id);
    if (status.asleep && status.blocks_stops == in_stop) return;
  }
}

void await_sleeping(const int* id) {
  // A first sleep may be on a lock, on the way to the call.
  await_asleep(id, false);
  usleep(500);
  await_asleep(id, false);
}

// The stop may give up on the caller, which leaves nothing more to wait for.
static uint64_t skipped_before;
void await_stopped(const int* id) {
  while (!status_of(*id).blocks_stops && current_stats().skipped == skipped_before) sched_yield();
}

void begin_long_stop(bool takes_signals) {
  skip_on_gvisor("it does not show which signals are blocked");
  collect_garbage();  // so that the next stop knows every thread
  skipped_before = current_stats().skipped;
  enough = (struct flag){1};
  may_start = (struct flag){0};
  start_collector(takes_signals);
  CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &kStopSignal, NULL, sizeof kStopSignal) == 0);
  set_flag(&may_start);
  while (!status_of(gettid()).stop_pending) sched_yield();
}

void end_long_stop(void) {
  CHECK(syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &kStopSignal, NULL, sizeof kStopSignal) == 0);
  join_thread(collector);
}
