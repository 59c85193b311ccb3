// What the cases about pages and mappings share.
#pragma once

#include <sys/mman.h>

#include "support/survival.h"

enum { kPage = 4096, kMiB = 1 << 20, kReadWrite = PROT_READ | PROT_WRITE };

// An unnamed file of that size, in memory or in the working folder.
int memory_file(size_t size);
int disk_file(size_t size);

// Anonymous if `file` is negative.
char* map_file(int file, size_t size, int protection, int flags);

// Whether smaps shows this flag, such as "dc", for the mapping that holds `address`.
bool has_vm_flag(const void* address, const char* flag);

// Registers pages with a new userfaultfd that nobody reads, or skips the case.
void register_faults(void* start, size_t size, int flags, int mode);

// Becomes a process that may not open its own page map, memory or, before Linux 5.14, fdinfo.
void drop_privileges(void);
