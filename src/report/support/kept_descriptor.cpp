#include "report/support/kept_descriptor.h"

#include <sys/resource.h>

#include <algorithm>

#include "os/file.h"

namespace msgc::report {

struct stat status_of(int descriptor) {
  struct stat status {};
  os::syscall(SYS_newfstatat, descriptor, "", &status, AT_EMPTY_PATH);
  return status;
}

void KeptDescriptor::keep(int descriptor) {
  // High enough to be out of the way, and low enough not to make the kernel's table large.
  rlimit limit{};
  os::syscall(SYS_prlimit64, 0, RLIMIT_NOFILE, nullptr, &limit);
  const rlim_t lowest = std::clamp<rlim_t>(limit.rlim_cur, 11, 1024) - 8;
  const long copy = os::syscall(SYS_fcntl, descriptor, F_DUPFD_CLOEXEC, lowest);
  if (os::failed(copy)) return;
  if (copy != number_) drop();
  const struct stat status = status_of(descriptor);
  device_ = status.st_dev;
  inode_ = status.st_ino;
  number_ = static_cast<int>(copy);
}

void KeptDescriptor::drop() {
  if (const int number = get(); number >= 0) os::syscall(SYS_close, number);
  number_ = 0;
}

int KeptDescriptor::get() const {
  if (number_ == 0) return -1;
  // A sandbox that forbids the check forbids opening another file in its place too, as a rule.
  const bool is_ours = os::seccomp_allows(SYS_newfstatat, {number_})
                           ? is_for(status_of(number_))
                           : !os::seccomp_allows(SYS_openat, {});
  return is_ours ? number_.load() : -1;
}

}  // namespace msgc::report
