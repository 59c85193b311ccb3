// What the process has used so far.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// Nanoseconds of CPU time; always 0 if the system will not say.
uint64_t process_cpu_time();
uint64_t thread_cpu_time();

// The bytes of private, anonymous memory that are resident.
std::optional<size_t> resident_bytes();

// How much more memory the process could get without swapping: from the machine and its cgroups.
std::optional<size_t> available_memory();

}  // namespace msgc::os
