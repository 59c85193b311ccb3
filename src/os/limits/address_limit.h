#pragma once

#include <optional>

#include "base/base.h"

namespace msgc::os {

// How many more bytes can be mapped under RLIMIT_AS and RLIMIT_DATA. Nothing if there is no limit.
std::optional<size_t> address_space_room();
// This reads no file.
bool has_address_limit();

}  // namespace msgc::os
