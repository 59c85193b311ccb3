#include "guest/pages.h"

#include <linux/userfaultfd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int memory_file(size_t size) {
  const int file = memfd_create("case", 0);
  CHECK(file >= 0 && ftruncate(file, size) == 0);
  return file;
}

int disk_file(size_t size) {
  char path[] = "case-XXXXXX";
  const int file = mkstemp(path);
  CHECK(file >= 0 && unlink(path) == 0 && ftruncate(file, size) == 0);
  return file;
}

char* map_file(int file, size_t size, int protection, int flags) {
  char* memory = mmap(NULL, size, protection, flags | (file < 0 ? MAP_ANONYMOUS : 0), file, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

bool has_vm_flag(const void* address, const char* flag) {
  FILE* smaps = fopen("/proc/self/smaps", "r");
  CHECK(smaps);
  bool inside = false, found = false;
  for (char line[512]; fgets(line, sizeof line, smaps);) {
    char* rest;
    const uintptr_t start = strtoul(line, &rest, 16);
    if (*rest == '-')
      inside = start <= (uintptr_t)address && (uintptr_t)address < strtoul(rest + 1, NULL, 16);
    if (inside && strncmp(line, "VmFlags:", 8) == 0) found = strstr(line + 8, flag) != NULL;
  }
  fclose(smaps);
  return found;
}

void register_faults(void* start, size_t size, int flags, int mode) {
  const int faults = (int)syscall(SYS_userfaultfd, flags);
  struct uffdio_api api = {.api = UFFD_API};
  struct uffdio_register range = {{(uintptr_t)start, size}, mode, 0};
  if (faults < 0 || ioctl(faults, UFFDIO_API, &api) != 0 ||
      ioctl(faults, UFFDIO_REGISTER, &range) != 0) {
    skip_case("there is no such userfaultfd");
  }
}

void drop_privileges(void) {
  if (getuid() == 0 && setuid(65534) != 0) skip_case("there is no other user");
  CHECK(prctl(PR_SET_DUMPABLE, 0) == 0);
}
