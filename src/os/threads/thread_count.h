// Counting the process's threads. None of this takes a descriptor.
#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// Taken in one step. Nothing if /proc does not say.
std::optional<size_t> thread_count();

// False only if /proc is known not to show this process.
bool has_proc();

// The same without our workers. If /proc does not say, 1 or SIZE_MAX.
size_t program_thread_count();

}  // namespace msgc::os
