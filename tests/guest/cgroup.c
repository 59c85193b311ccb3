// The heap stays under a cgroup's memory limit. The cgroup is a mock in a private mount namespace,
// whose usage the case keeps up to date, so that no privilege is needed.

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/survival.h"

enum { kMiB = 1 << 20, kLive = 96 * kMiB, kLimit = 140 * kMiB, kBlock = 64 << 10 };

static void put(const char* path, const char* text) {
  const int file = open(path, O_WRONLY | O_CREAT, 0600);
  CHECK(file >= 0 && write(file, text, strlen(text)) == (ssize_t)strlen(text));
  close(file);
}

// As in the kernel's files, a reader never finds it empty or half written.
static void put_number(const char* path, long number) {
  char text[32];
  snprintf(text, sizeof text, "%012ld\n", number);
  put(path, text);
}

static void enter_private_mounts(void) {
  char user[32], group[32];
  snprintf(user, sizeof user, "0 %d 1", getuid());
  snprintf(group, sizeof group, "0 %d 1", getgid());
  if (unshare(CLONE_NEWNS) != 0) {
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0) skip_case("there are no namespaces");
    put("/proc/self/setgroups", "deny");
    put("/proc/self/uid_map", user);
    put("/proc/self/gid_map", group);
  }
  if (mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
      mount("mock", "/sys/fs/cgroup", "tmpfs", 0, NULL) != 0) {
    skip_case("nothing can be mounted");
  }
}

// The limit is on the parent of the process's group.
static void enter_group(const char* membership, const char* mount_line, const char* limit_file) {
  enter_private_mounts();
  CHECK(chdir("/sys/fs/cgroup") == 0 && mkdir("slice", 0700) == 0 &&
        mkdir("slice/unit", 0700) == 0);
  put("cgroup", membership);
  put("mountinfo", mount_line);
  put_number(limit_file, kLimit);
  CHECK(mount("cgroup", "/proc/self/cgroup", NULL, MS_BIND, NULL) == 0);
  CHECK(mount("mountinfo", "/proc/self/mountinfo", NULL, MS_BIND, NULL) == 0);
}

static void enter_version_2_group(void) {
  enter_group("0::/slice/unit\n", "35 31 0:32 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n",
              "slice/memory.max");
}

static void* live[kLive / kBlock];

// Fills that many blocks, and keeps the first `kept` of them.
static void fill_blocks(size_t count, size_t kept, const char* usage_file) {
  for (size_t i = 0; i < count; i++) {
    void* block = memset(malloc(kBlock), 1, kBlock);
    if (i < kept) live[i] = block;
    escape(live);
    if (i % 8 == 0) put_number(usage_file, process_status("VmRSS") * 1024);
  }
}

static void expect_leak_to_fit(const char* usage_file) {
  fill_blocks(6 * COUNT_OF(live), COUNT_OF(live), usage_file);
  CHECK_THAT(process_status("VmHWM") * 1024, <, kLimit);
  CHECK_THAT(current_stats().reclaimed_bytes, >, 4L * kLive);
}

CASE(cgroup_v1_limit) {
  enter_group("4:memory:/slice/unit\n0::/\n",
              "35 31 0:32 / /sys/fs/cgroup rw - cgroup cgroup rw,memory\n",
              "slice/memory.limit_in_bytes");
  expect_leak_to_fit("slice/memory.usage_in_bytes");
}

CASE(cgroup_v2_limit) {
  enter_version_2_group();
  expect_leak_to_fit("slice/memory.current");
}

// The holes are made once the leak is proven, or it would fill them with blocks that have no site.
CASE(cgroup_limit_holds_a_leak_into_free_slots) {
  enter_version_2_group();
  fill_blocks(COUNT_OF(live) + COUNT_OF(live) / 2, COUNT_OF(live), "slice/memory.current");
  for (size_t i = 0; i < COUNT_OF(live); i += 4)
    free(__atomic_exchange_n(&live[i], NULL, __ATOMIC_RELAXED));
  const struct msgc_stats before = current_stats();
  fill_blocks(3 * COUNT_OF(live), 0, "slice/memory.current");
  const struct msgc_stats after = current_stats();
  CHECK_THAT(process_status("VmHWM") * 1024, <, kLimit);
  CHECK_THAT(after.reclaimed_bytes - before.reclaimed_bytes, >, 2L * kLive);
  // If each cycle let the leak fill all the holes, the intervals would get longer and longer.
  CHECK_THAT(3L * kLive / (after.collections - before.collections), <, 8 * kMiB);
}
