// The share of the machine that this process may use.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// The number of threads that can run at once, by CPU affinity and cgroup quota. At least 1.
unsigned usable_cpus();

// How many more bytes the process can touch before it meets a cgroup's memory limit, counting
// page cache that the kernel can drop as room. Nothing if there is no limit.
std::optional<size_t> memory_room();

}  // namespace msgc::os
