// Pages of files and of shared memory that hold a pointer without being in the page tables; and
// those that hold none, and are not to be read.

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "guest/pages.h"

static void evict(int file, char* memory, size_t size) {
  CHECK(msync(memory, size, MS_SYNC) == 0 && fsync(file) == 0);
  CHECK(madvise(memory, size, MADV_DONTNEED) == 0);
  CHECK(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) == 0);
}

static size_t cached_bytes(char* memory, size_t size) {
  static unsigned char states[32768];
  CHECK(size / kPage <= sizeof states && mincore(memory, size, states) == 0);
  size_t bytes = 0;
  for (size_t page = 0; page < size / kPage; page++) bytes += states[page] & 1 ? kPage : 0;
  return bytes;
}

CASE(page_on_disk_beside_holes_that_are_in_memory) {
  enum { kSize = 100 * kMiB };
  const int file = disk_file(kSize);
  char* memory = map_file(file, kSize, kReadWrite, MAP_SHARED);
  plant_victim(memory + kPage);
  evict(file, memory, kSize);
  for (size_t at = kSize / 2; at < kSize; at += 16 * kMiB) CHECK(((volatile char*)memory)[at] == 0);
  expect_survival();
}

CASE(looking_for_holes_keeps_the_programs_lock_on_the_file) {
  const int file = disk_file(100 * kMiB);
  plant_victim(map_file(file, 100 * kMiB, kReadWrite, MAP_SHARED));
  struct flock lock = {.l_type = F_WRLCK};
  CHECK(fcntl(file, F_SETLK, &lock) == 0);
  expect_survival();
  if (fcntl(file, F_OFD_GETLK, &lock) != 0) skip_case("a process cannot see its own locks");
  CHECK_THAT(lock.l_type, ==, F_WRLCK);
}

// Full of data, and only on disk.
static int database(size_t size) {
  static char chunk[kMiB];
  const int file = disk_file(0);
  memset(chunk, 'd', sizeof chunk);
  for (size_t done = 0; done < size; done += kMiB) CHECK(write(file, chunk, kMiB) == kMiB);
  CHECK(fsync(file) == 0 && posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) == 0);
  return file;
}

static void need_eviction(char* memory, size_t size) {
  if (cached_bytes(memory, size) != 0) skip_case("the file stays in memory");
}

CASE(a_database_that_is_mapped_for_reading_is_not_read) {
  enum { kSize = 8 * kMiB };
  char* memory = map_file(database(kSize), kSize / 2, PROT_READ, MAP_SHARED);
  memory = mremap(memory, kSize / 2, kSize, MREMAP_MAYMOVE);
  need_eviction(memory, kSize);
  expect_survival();
  CHECK_THAT(cached_bytes(memory, kSize), ==, 0);
}

CASE(a_large_writable_file_on_disk_stops_reclaiming_and_is_not_read) {
  enum { kSize = 72 * kMiB };
  const int file = database(kSize);
  char* memory = map_file(file, kSize, kReadWrite, MAP_SHARED);
  plant_victim(memory);
  evict(file, memory, kSize);
  need_eviction(memory, kSize);
  CHECK(!expect_no_loss());
  CHECK_THAT(cached_bytes(memory, kSize), ==, 0);
}

CASE(a_file_that_was_once_writable_is_read_through_any_view) {
  enum { kSize = 2 * kMiB };
  for (int history = 0; history < 4; history++) {
    const int file = history == 3 ? memory_file(kSize) : disk_file(kSize);
    char* view = map_file(file, kSize, PROT_READ, MAP_SHARED);
    if (history == 0) {
      CHECK(mprotect(view, kSize, kReadWrite) == 0);
      plant_victim(view);
      CHECK(mprotect(view, kSize, PROT_READ) == 0);
    } else {
      char* other = map_file(file, kSize, kReadWrite, MAP_SHARED);
      plant_victim(other);
      CHECK(munmap(other, kSize) == 0);
    }
    evict(file, view, kSize);
    if (history >= 2)
      CHECK(mmap(view, kSize, kReadWrite, MAP_PRIVATE | MAP_FIXED, file, 0) == view);
  }
  expect_survival();
}

CASE(a_view_of_code_stays_executable_under_deny_write_execute) {
  enum { kSetDenyWriteExecute = 65, kReturn = 0xc3 };
  if (prctl(kSetDenyWriteExecute, 1L, 0L, 0L, 0L) != 0) skip_case("the kernel cannot deny it");
  const int file = disk_file(0);
  CHECK(write(file, (unsigned char[]){kReturn}, 1) == 1);
  void (*code)(void) = (void (*)(void))map_file(file, kPage, PROT_READ | PROT_EXEC, MAP_SHARED);
  expect_survival();
  code();
}

CASE(shared_huge_page_that_a_child_has_not_touched) {
  char* memory = mmap(NULL, 2 * kMiB, kReadWrite, MAP_SHARED | MAP_ANONYMOUS | MAP_HUGETLB, -1, 0);
  if (memory == MAP_FAILED) skip_case("there are no huge pages");
  plant_victim(memory + kMiB);
  expect_clean_run_in_child(expect_survival);
}

static void hide_behind_minor_faults(void) {
  enum { kMinor = 1 << 2 };
  char* memory = map_file(-1, kPage, kReadWrite, MAP_SHARED);
  plant_victim(memory);
  CHECK(madvise(memory, kPage, MADV_DONTNEED) == 0);
  register_faults(memory, kPage, 0, kMinor);
}

CASE(a_page_that_waits_for_a_minor_fault_stops_reclaiming) {
  hide_behind_minor_faults();
  CHECK(!expect_no_loss());
  drop_privileges();
  CHECK(!expect_no_loss());
}

// Under its limit, scanning the large mapping pushes the small one above it out to swap.
static void scan_while_swapping(int sort_of_small, bool privileged) {
  enum { kLarge = 64 * kMiB };
  const char* group = getenv("CASE_TIGHT_CGROUP");
  if (!group) skip_case("only a machine of the matrix has swap to use");
  const int members = openat(open(group, O_PATH), "cgroup.procs", O_WRONLY);
  CHECK(write(members, "0", 1) == 1);
  if (!privileged) drop_privileges();

  static char* volatile block;
  plant_victim((block = malloc(8 * kMiB)) + 5 * kMiB);
  char* large = map_memory(kLarge + 16 * kMiB);
  char* small =
      mmap(large + kLarge, 16 * kMiB, kReadWrite, sort_of_small | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
  for (size_t at = 0; at < kLarge; at += kPage) large[at] = 1;
  plant_victim(small + 9 * kMiB);
  if (sort_of_small == MAP_SHARED && !privileged) {
    // Its holes cannot be told from its pages in swap, and the group has no room to fill them.
    CHECK(expect_no_loss() || current_stats().skipped > 0);
  } else {
    expect_survival();
  }
  CHECK_THAT(process_status("VmSwap"), >, 0);
}

CASE(swapped_private_memory) { scan_while_swapping(MAP_PRIVATE, true); }
CASE(swapped_shared_memory) { scan_while_swapping(MAP_SHARED, true); }
CASE(swapped_private_memory_without_privileges) { scan_while_swapping(MAP_PRIVATE, false); }
CASE(swapped_shared_memory_without_privileges) { scan_while_swapping(MAP_SHARED, false); }
