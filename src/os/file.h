// Files by name, from any thread. The library keeps no descriptor open between calls into it.
#pragma once

#include <optional>
#include <span>

#include "base/text.h"
#include "os/files/descriptors.h"
#include "os/files/open_file.h"
#include "os/files/output.h"

namespace msgc::os {

// Opens the file within with_descriptors, so the rules for its body hold for `use` and `visit`, and
// /proc/thread-self may be another thread. Returns what `use` does, or else an error number.
int with_file(const char* path, int flags, FunctionRef<int(const File&)> use);

// As File's.
int for_each_line(const char* path, FunctionRef<void(std::string_view)> visit);
int for_each_numbered_entry(const char* path, FunctionRef<void(int)> visit);
// As much as fits in `buffer`; nothing if the file cannot be read.
std::string_view read_start(const char* path, std::span<char> buffer);

// Where a symbolic link leads; empty if that cannot be read.
Text link_target(const char* path);

// The number after `label` on the first line that starts with it.
std::optional<uint64_t> read_field(const char* path, std::string_view label, unsigned radix = 10);

}  // namespace msgc::os
