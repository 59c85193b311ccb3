#include "support/cases.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { kMaxCases = 512, kSkipStatus = 77 };

static struct {
  const char* name;
  void (*body)(void);
} cases[kMaxCases];
static size_t case_count;
static char** arguments;

void register_case(const char* name, void (*body)(void)) {
  CHECK(case_count < kMaxCases);
  cases[case_count].name = name;
  cases[case_count++].body = body;
}

void fail(const char* format, ...) {
  // The heap may be what is broken, so this does not allocate.
  char line[1024];
  va_list values;
  va_start(values, format);
  vsnprintf(line, sizeof line - 1, format, values);
  va_end(values);
  const size_t length = strlen(line);
  line[length] = '\n';
  _exit(write(STDERR_FILENO, line, length + 1) < 0 ? 2 : 1);
}

void skip_case(const char* reason) {
  fprintf(stderr, "skipped: %s\n", reason);
  _exit(kSkipStatus);
}

// gVisor calls itself Linux 4.4.
bool on_gvisor(void) {
  struct utsname system;
  return uname(&system) == 0 && strncmp(system.release, "4.4.", 4) == 0;
}

void skip_on_gvisor(const char* reason) {
  if (on_gvisor()) skip_case(reason);
}

bool was_restarted(void) { return getenv("CASE_RESTARTED") != NULL; }

void restart_with_options(const char* options) {
  if (was_restarted()) return;
  const char* present = getenv("MSGC_OPTIONS");
  char all[1024];
  snprintf(all, sizeof all, "%s%s%s", present ? present : "",
           present && *present && *options ? "," : "", options);
  CHECK(setenv("MSGC_OPTIONS", all, 1) == 0 && setenv("CASE_RESTARTED", "1", 1) == 0);
  execv(arguments[0], arguments);
  fail("cannot run %s again: %s", arguments[0], strerror(errno));
}

struct child_outcome run_in_child(void (*body)(void)) {
  struct child_outcome outcome = {0};
  const int errors = memfd_create("errors", 0);
  const pid_t child = fork();
  CHECK(errors >= 0 && child >= 0);
  if (child == 0) {
    const struct rlimit no_core = {0, 0};
    CHECK(setrlimit(RLIMIT_CORE, &no_core) == 0 && dup2(errors, STDERR_FILENO) >= 0);
    body();
    exit(0);
  }
  CHECK(waitpid(child, &outcome.status, 0) == child);
  CHECK(pread(errors, outcome.errors, sizeof outcome.errors - 1, 0) >= 0);
  close(errors);
  return outcome;
}

void expect_clean_run_in_child(void (*body)(void)) {
  const struct child_outcome outcome = run_in_child(body);
  if (outcome.status != 0) fail("a child ended with status %d: %s", outcome.status, outcome.errors);
}

void expect_clean_exit(int child) {
  int status = 0;
  CHECK(child > 0 && waitpid(child, &status, __WALL) == child);
  CHECK_THAT(status, ==, 0);
}

pthread_t start_thread(void* (*body)(void*), void* argument) {
  pthread_t thread;
  CHECK_THAT(pthread_create(&thread, NULL, body, argument), ==, 0);
  return thread;
}

void* join_thread(pthread_t thread) {
  void* result = NULL;
  CHECK_THAT(pthread_join(thread, &result), ==, 0);
  return result;
}

bool flag_is_set(const struct flag* flag) {
  return __atomic_load_n(&flag->is_set, __ATOMIC_ACQUIRE);
}

void set_flag(struct flag* flag) {
  __atomic_store_n(&flag->is_set, 1, __ATOMIC_RELEASE);
  syscall(SYS_futex, &flag->is_set, FUTEX_WAKE_PRIVATE, INT_MAX, 0L, 0L, 0L);
}

void await_flag(struct flag* flag) {
  while (!flag_is_set(flag)) syscall(SYS_futex, &flag->is_set, FUTEX_WAIT_PRIVATE, 0, 0L, 0L, 0L);
}

void* map_memory(size_t size) {
  void* memory =
      mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

double now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

long process_status(const char* field) {
  char text[8192] = {0};
  char label[64];
  const int file = open("/proc/thread-self/status", O_RDONLY);
  CHECK(file >= 0 && read(file, text, sizeof text - 1) > 0);
  close(file);
  const int length = snprintf(label, sizeof label, "\n%s:", field);
  const char* line = strstr(text, label);
  if (!line) skip_on_gvisor("its /proc lacks a field");
  CHECK(line);
  return strtol(line + length, NULL, 10);
}

// SplitMix64.
uint64_t next_random(uint64_t* state) {
  uint64_t bits = *state += 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

// Runs the case that is named, or lists them all.
int main(int argc, char** argv) {
  arguments = argv;
  for (size_t i = 0; i < case_count; i++) {
    if (argc < 2) {
      puts(cases[i].name);
    } else if (strcmp(argv[1], cases[i].name) == 0) {
      cases[i].body();
      return 0;
    }
  }
  if (argc >= 2) fail("there is no case named %s", argv[1]);
  return 0;
}
