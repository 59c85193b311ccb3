// What the process has of memory.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// The bytes of private, anonymous memory that are resident.
std::optional<size_t> resident_bytes();

// How much more memory the process could get without swapping: from the machine and its cgroups.
std::optional<size_t> available_memory();

}  // namespace msgc::os
