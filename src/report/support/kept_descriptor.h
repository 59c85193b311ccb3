#pragma once

#include <sys/stat.h>

#include <atomic>

#include "base/base.h"

namespace msgc::report {

// A descriptor for a file that the process is about to lose the right to open. It lives in the
// program's table, so the program may close it or put another in its place.
class KeptDescriptor : Pinned {
 public:
  // Keeps a copy of `descriptor`, in place of any earlier one.
  void keep(int descriptor);
  void drop();

  // -1 if there is none, or the program has not left it alone.
  int get() const;
  bool is_for(const struct stat& file) const {
    return file.st_dev == device_ && file.st_ino == inode_;
  }

 private:
  std::atomic<int> number_ = 0;
  dev_t device_ = 0;
  ino_t inode_ = 0;
};

// All zero if the system will not say.
struct stat status_of(int descriptor);

}  // namespace msgc::report
