// Files, without stdio. The library keeps no descriptor open between calls into it.
#pragma once

#include <fcntl.h>

#include <optional>
#include <string_view>

#include "base/text.h"
#include "os/syscall.h"

namespace msgc::os {

class File : Pinned {
 public:
  explicit File(const char* path, int flags = O_RDONLY)
      : descriptor_(
            static_cast<int>(syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC, 0666))) {}
  ~File() {
    if (ok()) syscall(SYS_close, descriptor_);
  }

  bool ok() const { return descriptor_ >= 0; }
  int error() const { return ok() ? 0 : -descriptor_; }
  int descriptor() const { return descriptor_; }

  // Returns the error number of a failed read. If that shows that another thread has closed the
  // descriptor, its number may be that thread's by now, and is left alone.
  int note_failure(long result) {
    if (result == -EBADF || result == -ENOTDIR) descriptor_ = static_cast<int>(result);
    return static_cast<int>(-result);
  }

 private:
  int descriptor_;
};

// Returns whether all of it was written. Raises neither SIGPIPE nor SIGXFSZ.
bool write_all(int descriptor, std::string_view bytes);

// These return 0 if they reached the end, or else an error number. Each uses about 4 KiB of stack.

// Lines come without their newline. Only the first 4 KiB of a longer line is passed on.
int for_each_line(const char* path, FunctionRef<void(std::string_view)> visit);

// The entries of a directory whose names are numbers, such as threads or descriptors.
int for_each_numbered_entry(const char* path, FunctionRef<void(int)> visit);

// Where a symbolic link leads; empty if that cannot be read.
Text link_target(const char* path);

// The number after `label` on the first line that starts with it.
std::optional<uint64_t> read_field(const char* path, std::string_view label, unsigned radix = 10);

}  // namespace msgc::os
