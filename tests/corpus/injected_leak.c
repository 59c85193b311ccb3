// A library that gives a leak to a program that has none. It knows nothing of msgc. A thread of its
// own loses small blocks of mixed sizes in step with the processor time that the program uses, so
// collections fall all through the program's work, however fast or busy the machine is.
//
//   LEAK_PROGRAM  the name of the program that is to leak; others that load this are left alone
//   LEAK_MIB      how much to lose in the first LEAK_MS; the leak stops at twice as much
//   LEAK_MS       milliseconds of the program's processor time
//   LEAK_LEDGER   a file that holds a `struct ledger`, up to date however the program ends
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

struct ledger {
  _Atomic int64_t mib_at_work, mib_at_exit;
};

static struct ledger* ledger;
static long planned_mib, planned_ms;
static pid_t leaker;
static pthread_t thread;
static _Atomic int exiting;

static const char* setting(const char* name) {
  const char* value = getenv(name);
  if (!value) abort();
  return value;
}

static long milliseconds(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static long due_mib(void) {
  long program_ms = milliseconds(CLOCK_PROCESS_CPUTIME_ID) - milliseconds(CLOCK_THREAD_CPUTIME_ID);
  return planned_mib * program_ms / planned_ms;
}

// The sizes run from 16 bytes to 4 KiB, the small ones most often. Each block is filled, which
// damages any block of the program's that was wrongly reclaimed and is handed out again here.
static void lose_a_mib(unsigned* seed) {
  for (size_t bytes = 0; bytes < 1 << 20;) {
    unsigned random = rand_r(seed);
    size_t size = 16 + random / 9 % (16 << random % 9);
    void* block = malloc(size);
    if (!block) abort();
    memset(block, 0xa5, size);
    bytes += size;
  }
}

// On a busy machine the thread can fall behind. It then loses the rest of the plan at exit, from
// the same call, since a second site would have to be proved to leak all over again.
static void* leak(void* unused) {
  unsigned seed = 1;
  for (long lost_mib = 0; lost_mib < (exiting ? 1 : 2) * planned_mib;) {
    if (exiting || lost_mib < due_mib()) {
      lose_a_mib(&seed);
      lost_mib++;
      ++*(exiting ? &ledger->mib_at_exit : &ledger->mib_at_work);
    } else {
      usleep(2000);
    }
  }
  return unused;
}

static void map_ledger(void) {
  int file = open(setting("LEAK_LEDGER"), O_RDWR);
  ledger = mmap(NULL, sizeof *ledger, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (ledger == MAP_FAILED) abort();
  close(file);
}

__attribute__((constructor)) static void start(void) {
  if (strcmp(program_invocation_short_name, setting("LEAK_PROGRAM")) != 0) return;
  planned_mib = atol(setting("LEAK_MIB"));
  planned_ms = atol(setting("LEAK_MS"));
  leaker = getpid();
  map_ledger();

  // The thread must take none of the program's signals.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  if (pthread_create(&thread, NULL, leak, NULL) != 0) abort();
  pthread_sigmask(SIG_SETMASK, &before, NULL);
}

__attribute__((destructor)) static void catch_up(void) {
  if (getpid() != leaker) return;
  exiting = 1;
  pthread_join(thread, NULL);
}
