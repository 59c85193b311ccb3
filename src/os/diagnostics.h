// The only things that the library prints unasked.
#pragma once

#include <string_view>

#include "base/base.h"

namespace msgc::os {

// Writes "msgc: MESSAGE" as one line to standard error.
void warn(std::string_view message);

// Warns, then aborts.
[[noreturn]] void fatal(std::string_view message);

[[noreturn]] void assertion_failed(const char* condition, const char* file, int line);

}  // namespace msgc::os

// Checked in the checked build only.
#define MSGC_ASSERT(condition)               \
  ((!msgc::kChecked || (condition)) ? void() \
                                    : msgc::os::assertion_failed(#condition, __FILE__, __LINE__))
