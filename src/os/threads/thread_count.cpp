#include "os/threads/thread_count.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#include "os/libc.h"
#include "os/syscall.h"
#include "os/threads/worker.h"

namespace msgc::os {

std::optional<size_t> thread_count() {
  struct stat status {};
  if (failed(syscall(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &status, 0)) ||
      status.st_nlink <= 2) {
    return std::nullopt;
  }
  return status.st_nlink - 2;
}

bool has_proc() {
  struct stat status {};
  return syscall(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &status, 0) != -ENOENT;
}

// The count is taken again if a worker has come or gone meanwhile.
size_t program_thread_count() {
  for (size_t workers = Worker::count();;) {
    const std::optional<size_t> all = thread_count();
    if (!all) return libc_has_had_threads() ? SIZE_MAX : 1;
    const size_t before = std::exchange(workers, Worker::count());
    if (before == workers) return excess(*all, workers);
  }
}

}  // namespace msgc::os
