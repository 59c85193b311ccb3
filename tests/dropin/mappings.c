// The only pointer is in a mapping, however that was made and whatever was done to it since.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "scenes.h"

enum {
  kPage = 4096,
  kSize = 1 << 20,
  kMiddle = kSize / 2 + 24,
  kReadWrite = PROT_READ | PROT_WRITE
};

static char* map_with(size_t size, int flags, int file) {
  char* memory = mmap(NULL, size, kReadWrite, flags | (file < 0 ? MAP_ANONYMOUS : 0), file, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

static int memory_file(size_t size) {
  const int file = memfd_create("case", 0);
  CHECK(file >= 0 && ftruncate(file, size) == 0);
  return file;
}

// Calls `change` on a mapping of each of six sorts, after planting a victim in it.
static void plant_in_each_sort(void (*change)(char*)) {
  for (int sort = 0; sort < 6; sort++) {
    const int file = sort < 2 ? -1 : sort < 4 ? memory_file(kSize) : temporary_file(kSize);
    char* memory = map_with(kSize, sort % 2 ? MAP_SHARED : MAP_PRIVATE, file);
    plant_victim(memory + kMiddle);
    if (change) change(memory);
  }
}

CASE(private_and_shared_memory_and_files) {
  plant_in_each_sort(NULL);
  expect_survival();
}

CASE(first_and_last_word_of_a_mapping) {
  char* memory = map_memory(kSize + 2 * kPage) + kPage;
  CHECK(munmap(memory - kPage, kPage) == 0 && munmap(memory + kSize, kPage) == 0);
  expect_root(memory);
  expect_root(memory + kSize - sizeof(void*));
}

CASE(mappings_with_unusual_flags) {
  static const int flags[] = {MAP_32BIT, MAP_GROWSDOWN, MAP_STACK, MAP_POPULATE, MAP_LOCKED};
  for (size_t i = 0; i < COUNT_OF(flags); i++) {
    plant_victim(map_with(8 * kPage, MAP_PRIVATE | flags[i], -1) + kPage);
  }
  expect_survival();
}

CASE(mapping_made_by_a_raw_system_call) {
  expect_root(
      (void*)syscall(SYS_mmap, 0L, (long)kPage, kReadWrite, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0L));
}

CASE(mappings_of_dev_zero) {
  expect_root(map_with(kSize, MAP_PRIVATE, open("/dev/zero", O_RDWR)) + kMiddle);
  expect_root(map_with(kSize, MAP_SHARED, open("/dev/zero", O_RDWR)) + kMiddle);
}

CASE(system_v_shared_memory) {
  const int segment = shmget(IPC_PRIVATE, kSize, 0600);
  if (segment < 0) skip_case("there is no System V shared memory");
  char* memory = shmat(segment, NULL, 0);
  CHECK(shmctl(segment, IPC_RMID, NULL) == 0 && memory != (char*)-1);
  expect_root(memory + kMiddle);
}

CASE(posix_shared_memory) {
  char name[64];
  snprintf(name, sizeof name, "/msgc-case-%d", getpid());
  const int file = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);
  if (file < 0) skip_case("there is no POSIX shared memory");
  CHECK(shm_unlink(name) == 0 && ftruncate(file, kSize) == 0);
  expect_root(map_with(kSize, MAP_SHARED, file) + kMiddle);
}

CASE(secret_memory) {
  const int file = (int)syscall(SYS_memfd_secret, 0);
  if (file < 0) skip_case("the kernel has no memfd_secret");
  CHECK(ftruncate(file, 2 * kPage) == 0);
  expect_root(map_with(2 * kPage, MAP_SHARED, file) + kPage);
}

CASE(file_with_a_misleading_name) {
  const int file = memfd_create("a b\n7f00-7f10 rw-p [stack] (deleted)", 0);
  CHECK(file >= 0 && ftruncate(file, kPage) == 0);
  expect_root(map_with(kPage, MAP_SHARED, file));
}

CASE(transparent_huge_pages) {
  char* memory = map_memory(8 * kSize);
  madvise(memory, 8 * kSize, MADV_HUGEPAGE);
  expect_root(memory + 4 * kSize + 8);
}

static int argument;

static void protect(char* memory) { CHECK(mprotect(memory, kSize, argument) == 0); }

CASE(every_later_protection) {
  static const int protections[] = {PROT_NONE, PROT_READ, PROT_WRITE};
  for (size_t i = 0; i < COUNT_OF(protections); i++) {
    argument = protections[i];
    plant_in_each_sort(protect);
  }
  for (int protection = PROT_EXEC; protection <= (PROT_EXEC | kReadWrite); protection++) {
    char* code = map_memory(kPage);
    plant_victim(code);
    CHECK(mprotect(code, kPage, protection) == 0);
  }
  expect_survival();
}

static void advise(char* memory) { madvise(memory, kSize, argument); }

CASE(advice_that_keeps_the_contents) {
  static const int advice[] = {MADV_DONTDUMP,  MADV_DONTFORK, MADV_WIPEONFORK,
                               MADV_MERGEABLE, MADV_COLD,     MADV_PAGEOUT};
  for (size_t i = 0; i < COUNT_OF(advice); i++) {
    argument = advice[i];
    plant_in_each_sort(advise);
  }
  expect_survival();
}

CASE(shared_pages_that_left_the_page_tables) {
  const int files[] = {-1, memory_file(kSize), temporary_file(kSize)};
  for (size_t i = 0; i < COUNT_OF(files); i++) {
    char* memory = map_with(kSize, MAP_SHARED, files[i]);
    plant_victim(memory + kMiddle);
    CHECK(madvise(memory, kSize, MADV_DONTNEED) == 0);
  }
  expect_survival();
}

static void plant_on_disk(size_t size) {
  const int file = temporary_file(size);
  char* memory = map_with(size, MAP_SHARED, file);
  CHECK(madvise(memory, size, MADV_RANDOM) == 0);
  plant_victim(memory + size / 2);
  CHECK(msync(memory, size, MS_SYNC) == 0 && madvise(memory, size, MADV_DONTNEED) == 0);
  CHECK(posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) == 0);
}

CASE(shared_file_page_that_is_only_on_disk) {
  plant_on_disk(kSize);
  plant_on_disk(80 * kSize);
  expect_survival();
}

CASE(page_on_disk_of_a_file_too_large_to_read_back) {
  plant_on_disk((size_t)4 << 30);
  CHECK(expect_no_loss() || current_stats().skipped > 0);
}

CASE(cached_page_of_a_huge_sparse_file) {
  const size_t size = (size_t)4 << 30;
  char* memory = map_with(size, MAP_SHARED, temporary_file(size));
  CHECK(madvise(memory, size, MADV_RANDOM) == 0);
  expect_root(memory + size / 3);
}

CASE(mappings_inherited_by_a_child) {
  plant_in_each_sort(NULL);
  expect_clean_run_in_child(expect_survival);
}

static void move(char* memory) {
  void* target = map_memory(2 * kSize);
  CHECK(mremap(memory, kSize, 2 * kSize, MREMAP_MAYMOVE | MREMAP_FIXED, target) == target);
}

CASE(mappings_that_moved_and_grew_past_their_files) {
  plant_in_each_sort(move);
  expect_survival();
}

CASE(file_truncated_under_its_mappings) {
  const int file = temporary_file(kSize);
  for (int flags = MAP_SHARED; flags <= MAP_PRIVATE; flags++) {
    char* memory = map_with(kSize, flags, file);
    memory[kMiddle] = 1;
    plant_victim(memory + 8 * flags);
  }
  CHECK(ftruncate(file, kPage) == 0);
  expect_survival();
}

CASE(mapping_behind_a_protection_key) {
  char* memory = map_memory(kPage);
  const int key = pkey_alloc(0, 0);
  if (key < 0) skip_case("there are no protection keys");
  plant_victim(memory);
  CHECK(pkey_mprotect(memory, kPage, kReadWrite, key) == 0);
  CHECK(pkey_set(key, PKEY_DISABLE_ACCESS) == 0);
  expect_survival();
  CHECK_THAT(pkey_get(key), ==, PKEY_DISABLE_ACCESS);
}

CASE(sealed_mapping_that_cannot_be_read) {
  enum { kMseal = 462 };
  char* memory = map_memory(kPage);
  plant_victim(memory);
  CHECK(mprotect(memory, kPage, PROT_NONE) == 0);
  if (syscall(kMseal, memory, (long)kPage, 0L) != 0) skip_case("the kernel has no mseal");
  expect_no_loss();
}
