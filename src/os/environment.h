#pragma once

#include <string_view>

namespace msgc::os {

// Like secure_getenv, but it also works before libc has started.
const char* environment_variable(std::string_view name);

}  // namespace msgc::os
