// A thread that libc does not know of keeps its credentials when the program changes its own. So
// however the change is made, no thread of the library's may live through it.

#include <dirent.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/survival.h"

enum { kNobody = 65534, kRoom = 4096 };

// Gathers the lines of a thread's status that are about privileges. False if the thread has ended.
static bool read_credentials(const char* thread, char* lines) {
  static const char* const kLabels[] = {"Uid:", "Gid:", "Groups:", "Cap", "NoNewPrivs:"};
  char path[320], text[kRoom] = {0}, *rest;
  snprintf(path, sizeof path, "/proc/self/task/%s/status", thread);
  const int file = open(path, O_RDONLY);
  const bool lives = file >= 0 && read(file, text, sizeof text - 1) > 0;
  close(file);
  *lines = '\0';
  for (char* line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
    for (size_t i = 0; i < COUNT_OF(kLabels); i++) {
      if (strstr(line, kLabels[i]) == line) lines += sprintf(lines, "%s; ", line);
    }
  }
  return lives;
}

static void read_own_credentials(char* lines) {
  char name[16];
  snprintf(name, sizeof name, "%d", getpid());
  CHECK(read_credentials(name, lines));
}

static long drop_capabilities(void) {
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct none[2] = {0};
  return syscall(SYS_capset, &header, none);
}

static const gid_t kGroups[] = {kNobody};

// The calls of the file system's ids give the old id, which is 0.
#define CHANGES(X)                                      \
  X(syscall(SYS_setuid, kNobody))                       \
  X(syscall(SYS_setgid, kNobody))                       \
  X(syscall(SYS_setreuid, kNobody, kNobody))            \
  X(syscall(SYS_setregid, kNobody, kNobody))            \
  X(syscall(SYS_setresuid, kNobody, kNobody, kNobody))  \
  X(syscall(SYS_setresgid, kNobody, kNobody, kNobody))  \
  X(syscall(SYS_setfsuid, kNobody))                     \
  X(syscall(SYS_setfsgid, kNobody))                     \
  X(syscall(SYS_setgroups, 1, kGroups))                 \
  X(drop_capabilities())                                \
  X(syscall(SYS_prctl, PR_CAPBSET_DROP, CAP_SETUID, 0)) \
  X(prctl(PR_CAPBSET_DROP, CAP_SETGID, 0, 0, 0))        \
  X(setresuid(kNobody, kNobody, kNobody))               \
  X(setegid(kNobody))

#define AS_NAME(call) #call,
static const char* const kChanges[] = {CHANGES(AS_NAME)};
static size_t chosen;

static long make_change(void) {
  size_t index = 0;
#define AS_BRANCH(call) \
  if (index++ == chosen) return call;
  CHANGES(AS_BRANCH)
  abort();
}

static void change_and_compare(void) {
  char before[kRoom], own[kRoom], other[kRoom];
  read_own_credentials(before);
  if (make_change() != 0) fail("%s failed", kChanges[chosen]);
  read_own_credentials(own);
  if (strcmp(before, own) == 0) fail("%s changed nothing", kChanges[chosen]);
  DIR* const threads = opendir("/proc/self/task");
  for (const struct dirent* entry; (entry = readdir(threads));) {
    if (entry->d_name[0] != '.' && read_credentials(entry->d_name, other) && strcmp(own, other))
      fail("after %s, a thread still has %s", kChanges[chosen], other);
  }
  closedir(threads);
}

static void skip_unless_root(void) {
  if (geteuid() != 0 || prctl(PR_CAPBSET_READ, CAP_SETPCAP) != 1) skip_case("it needs root");
  skip_on_gvisor("it does not show every credential");
}

static void try_each_change(void (*body)(void)) {
  for (chosen = 0; chosen < COUNT_OF(kChanges); chosen++) expect_clean_run_in_child(body);
}

static void await_helper(void (*step)(void)) {
  for (const double end = now_ms() + 30000; process_status("Threads") == 1; step())
    CHECK(now_ms() < end);
}

static void nap(void) { usleep(1000); }

static void change_beside_the_record(void) {
  await_helper(nap);
  change_and_compare();
}

CASE(the_records_thread_keeps_no_old_credentials) {
  skip_unless_root();
  char folder[] = "/tmp/msgc-credentials-XXXXXX", text[128];
  if (!was_restarted()) {
    CHECK(mkdtemp(folder) && setenv("CASE_FOLDER", folder, 1) == 0);
    snprintf(text, sizeof text, "report=%s/record", folder);
    restart_with_options(text);
  }
  try_each_change(change_beside_the_record);
  unsetenv("MSGC_OPTIONS");
  execlp("rm", "rm", "-r", getenv("CASE_FOLDER"), NULL);
  fail("rm did not start");
}

static void lose_some(void) {
  for (int i = 0; i < 64; i++) escape(malloc(4096));
}

static void change_in_mid_cycle(void) {
  await_helper(lose_some);
  change_and_compare();
}

CASE(a_marking_thread_keeps_no_old_credentials) {
  static void** list;
  skip_unless_root();
  restart_with_options("concurrent=1,leaks=eager");
  // A list has to be marked one link at a time, so the cycle lasts.
  for (int i = 0; i < 1000000; i++) {
    void** const link = malloc(16);
    *link = list;
    list = link;
  }
  try_each_change(change_in_mid_cycle);
  expect_survival();
}
