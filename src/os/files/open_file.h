// An open file, without stdio.
#pragma once

#include <fcntl.h>

#include <string_view>

#include "os/syscall.h"

namespace msgc::os {

class File : Pinned {
 public:
  // Fails with EPERM unless may_open_files(). See with_descriptors.
  explicit File(const char* path, int flags = O_RDONLY);
  ~File();

  bool ok() const { return descriptor_ >= 0; }
  int error() const { return ok() ? 0 : -descriptor_; }
  int descriptor() const { return descriptor_; }

  // These return 0 if they reached the end, or else an error number. Each uses about 4 KiB of
  // stack.

  // Lines come without their newline. Only the first 4 KiB of a longer line is passed on.
  int for_each_line(FunctionRef<void(std::string_view)> visit) const;
  // The entries of a directory whose names are numbers, such as threads or descriptors, between
  // `prefix` and `suffix`.
  int for_each_numbered_entry(FunctionRef<void(int)> visit, std::string_view prefix = "",
                              std::string_view suffix = "") const;

 private:
  int descriptor_;
};

// For a thread or a process that has been given copies of the program's descriptors. Closes them
// all, and so makes its table private. Returns false if some may be left.
bool close_copied_descriptors();

}  // namespace msgc::os
