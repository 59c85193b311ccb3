// Whether the calling thread may open a file.
//
// A descriptor that is opened beside a running thread of the program takes the number that this
// thread was about to get, goes along into its children, and may be replaced by its dup2 before we
// have used it. So nothing is opened in the program's table while any of its threads runs.
#pragma once

#include "base/base.h"

namespace msgc::os {

struct TableAccess {
  bool is_private = false;     // the thread has a table that the program cannot see
  size_t stopped_threads = 0;  // of the program's, which this thread keeps from running
};
MSGC_INTERNAL inline constinit thread_local TableAccess table_access{};

// A scope in which so many of the program's threads, the caller aside, are known not to run.
class StoppedThreads : Pinned {
 public:
  static constexpr size_t kAll = SIZE_MAX;

  explicit StoppedThreads(size_t count)
      : outer_(std::exchange(table_access.stopped_threads, count)) {}
  ~StoppedThreads() { table_access.stopped_threads = outer_; }
  static size_t count() { return table_access.stopped_threads; }

 private:
  size_t outer_;
};

inline bool may_open_files() {
  return table_access.is_private || StoppedThreads::count() == StoppedThreads::kAll;
}

}  // namespace msgc::os
