// Filters outlast exec, and cannot be read back. If one that we know can kill, the new program is
// sent copies in its environment: a version, then a colon and hexadecimal digits for each filter.
#pragma once

#include <linux/filter.h>

#include <span>
#include <string_view>

namespace msgc::os {

inline constexpr std::string_view kSeccompVariable = "MSGC_SECCOMP";

// The caller holds the collector's lock. A filter that does not fit is left out.
void add_to_seccomp_variable(std::span<const sock_filter> filter);

// "NAME=value", or null if there is no need.
const char* seccomp_variable();

// Notes the filters that this program was sent. Call it before any other system call.
void load_seccomp_variable();

}  // namespace msgc::os
