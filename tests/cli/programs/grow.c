// A service that grows in one of several ways. Its arguments are steps, which it takes in order.
#include <dlfcn.h>
#include <regex.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenes.h"

enum { kStep = 32 << 20, kEntrySize = 4000, kEntries = kStep / kEntrySize };

struct entry {
  struct entry* next;
};

static struct entry* volatile sessions;
static struct entry* volatile dictionary;
static __thread struct entry* volatile scratch;

static void require(int condition) {
  if (!condition) abort();
}

static inline __attribute__((always_inline)) void extend(struct entry* volatile* list, int count) {
  for (int i = 0; i < count; i++) {
    struct entry* entry = memset(malloc(kEntrySize), 1, kEntrySize);
    entry->next = *list;
    *list = entry;
  }
}

NOINLINE static void remember(void) { extend(&sessions, kEntries); }
NOINLINE static void load(void) { extend(&dictionary, 2 * kEntries); }
NOINLINE static void remember_per_thread(void) { extend(&scratch, kEntries); }

NOINLINE static void forget(void) {
  for (struct entry* next; sessions; sessions = next) next = sessions->next, free(sessions);
}

NOINLINE static void lose(void) {
  for (int i = 0; i < kEntries; i++) use(memset(malloc(kEntrySize), 1, kEntrySize));
}

NOINLINE static void lose_again(void) { lose(), use(NULL); }

// One line, under which libc allocates from many stacks.
NOINLINE static void lose_in_libc(void) {
  static regex_t compiled;
  require(regcomp(&compiled, "a(b|[c-e])*", REG_EXTENDED) == 0);
  explicit_bzero(&compiled, sizeof compiled);
}

NOINLINE static void chain(void) {
  for (int i = 0; i < 300000; i++) {
    struct entry* entry = malloc(sizeof *entry);
    entry->next = sessions;
    sessions = entry;
  }
}

// GLib has had no allocator of its own since 2.76.
static void slice(void) {
  void* glib = dlopen("libglib-2.0.so.0", RTLD_NOW);
  if (glib == NULL || *(unsigned*)dlsym(glib, "glib_minor_version") >= 76) exit(77);
  void* (*allocate)(size_t) = (void* (*)(size_t))dlsym(glib, "g_slice_alloc");
  for (int i = 0; i < kStep / 128; i++) {
    struct entry* entry = allocate(128);
    entry->next = sessions;
    sessions = entry;
  }
}

NOINLINE static void drip(void) {
  for (int i = 0; i < 3 * kEntries; i++) {
    use(memset(malloc(kEntrySize), 1, kEntrySize));
    if (i % 128 == 0) usleep(4000);
  }
}

NOINLINE static void map(void) {
  use(memset(mmap(NULL, kStep, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1,
             kStep));
}

static void nap(void) { usleep(400000); }
static void drop(void) { require(setgid(65534) == 0 && setuid(65534) == 0); }
static void give_up_capabilities(void) {
  unsigned header[2] = {0x20080522, 0}, none[6] = {0};
  require(syscall(SYS_capset, header, none) == 0);
}

static void jail(void) { require(chroot(".") == 0); }
static void detach(void) { require(daemon(1, 1) == 0); }

static void alone(void) {
  if (unshare(CLONE_THREAD) != 0) exit(3);
}

static void use_aio(void) {
  unsigned long context = 0;
  if (syscall(SYS_io_setup, 1, &context) != 0) exit(77);
}

// Says so, and then waits for a line of input. It exits with 4 if the wait is cut short.
static void idle(void) {
  char letter = 0;
  require(write(STDOUT_FILENO, "idle\n", 5) == 5);
  if (read(STDIN_FILENO, &letter, 1) != 1) exit(4);
}

static void workers(void) {
  for (int i = 0; i < 3; i++) {
    if (fork() == 0) lose(), exit(0);
  }
  while (wait(NULL) > 0) continue;
}

// The child takes the remaining steps.
static void fork_and_wait(void) {
  if (fork() != 0) exit(wait(NULL) < 0);
}

static volatile sig_atomic_t stopping;
static void stop(int number) { stopping = number; }

// Says that it is idle, and returns once it has been sent SIGTERM.
static void serve(void) {
  signal(SIGTERM, stop);
  require(write(STDOUT_FILENO, "idle\n", 5) == 5);
  while (!stopping) usleep(2000);
}

static void leave(int number) { _exit(number * 0); }
static void catch_term(void) { signal(SIGTERM, leave); }

static void end_by_default(int number) { signal(number, SIG_DFL), raise(number); }

static void reraise_term(void) { require(signal(SIGTERM, end_by_default) == SIG_DFL); }

static void spawn_bare(void) {
  char* words[] = {"true", NULL};
  require(posix_spawn(NULL, "/bin/true", NULL, NULL, words, words + 1) == 0 && wait(NULL) > 0);
}

static void shell_bare(void) { require(clearenv() == 0 && system("exit") == 0); }

int main(int count, char** arguments) {
  static const struct {
    const char* name;
    void (*take)(void);
  } steps[] = {
#define STEP(name) {#name, name}
      STEP(remember),
      STEP(load),
      STEP(remember_per_thread),
      STEP(forget),
      STEP(lose),
      STEP(lose_again),
      STEP(lose_in_libc),
      STEP(chain),
      STEP(slice),
      STEP(fork_and_wait),
      STEP(serve),
      STEP(drip),
      STEP(map),
      STEP(nap),
      STEP(drop),
      STEP(jail),
      STEP(detach),
      STEP(alone),
      STEP(use_aio),
      STEP(idle),
      STEP(workers),
      STEP(catch_term),
      STEP(reraise_term),
      STEP(spawn_bare),
      STEP(shell_bare),
      STEP(give_up_capabilities),
  };
  for (int word = 1; word < count; word++) {
    size_t step = 0;
    while (strcmp(steps[step].name, arguments[word]) != 0)
      require(++step < sizeof steps / sizeof *steps);
    steps[step].take();
  }
  return 0;
}
