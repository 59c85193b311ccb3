// The share of the machine that this process may use, and what it has used.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// The number of threads that can run at once, by CPU affinity and cgroup quota. At least 1.
unsigned usable_cpus();

// How many more bytes the process can touch before it meets a cgroup's memory limit, counting
// page cache that the kernel can drop as room. Nothing if there is no limit.
std::optional<size_t> memory_room();

// The bytes of private, anonymous memory that are resident.
std::optional<size_t> resident_bytes();

// How much more memory the process could get without swapping: from the machine and its cgroups.
std::optional<size_t> available_memory();

// How many more bytes can be mapped under RLIMIT_AS and RLIMIT_DATA. Nothing if there is no limit.
std::optional<size_t> address_space_room();
// This reads no file.
bool has_address_limit();

}  // namespace msgc::os
