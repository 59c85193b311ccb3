#include "os/process_copy.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <csignal>

#include "os/clock.h"
#include "os/file.h"
#include "os/sandbox/seccomp.h"
#include "os/threads/mutex.h"

namespace msgc::os {
namespace {

bool close_all_descriptors() {
  if (!failed(syscall(SYS_close_range, 0, ~0U, 0))) return true;
  // No number is as high as the size of the table.
  const std::optional<uint64_t> size = read_field("/proc/thread-self/status", "FDSize:");
  for (uint64_t descriptor = 0; descriptor < size.value_or(0); ++descriptor)
    syscall(SYS_close, descriptor);
  return size.has_value();
}

// It is the first to go when memory runs out, leaves no core, and does not answer to the program's
// name.
void step_aside() {
  write_all(File("/proc/self/oom_score_adj", O_WRONLY).descriptor(), "1000");
  const rlimit none{0, 0};
  syscall(SYS_prlimit64, 0, RLIMIT_CORE, &none, nullptr);
  syscall(SYS_prctl, PR_SET_NAME, "msgc-snapshot");
}

}  // namespace

SharedMemory::SharedMemory(size_t size) {
  const long start = syscall(SYS_mmap, 0, size, PROT_READ | PROT_WRITE,
                             MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (!failed(start)) bytes_ = Range::of(pointer_to(start), size);
}

SharedMemory::~SharedMemory() {
  if (!bytes_.empty()) syscall(SYS_munmap, bytes_.begin, bytes_.size());
}

bool ProcessCopy::would_confuse_tracer() {
  return read_field("/proc/thread-self/status", "TracerPid:").value_or(0) != 0;
}

bool ProcessCopy::start(FunctionRef<void()> body) {
  if (!seccomp_allows(SYS_wait4, {}) || !seccomp_allows(SYS_exit_group, {}) ||
      !seccomp_allows(SYS_tgkill, {}) || !seccomp_allows(SYS_close, {})) {
    return false;
  }
  const SharedMemory shared(sizeof(Futex));
  auto* const has_closed = pointer_to<Futex>(shared.bytes().begin);
  const long process = has_closed != nullptr ? syscall(SYS_clone, 0, 0, 0, 0, 0) : -ENOMEM;
  if (failed(process)) return false;
  if (process == 0) {
    if (close_all_descriptors()) {
      *has_closed = 1;
      syscall(SYS_futex, has_closed, FUTEX_WAKE, 1);
      step_aside();
      body();
    }
    for (;;) syscall(SYS_exit_group, 0);
  }
  // While the copy has a descriptor, closing it would neither end a connection nor take it out of
  // an epoll set.
  process_ = static_cast<int>(process);
  const timespec nap = to_timespec(kMillisecond);
  while (*has_closed == 0 && is_running()) syscall(SYS_futex, has_closed, FUTEX_WAIT, 0, &nap);
  return *has_closed != 0;
}

bool ProcessCopy::is_running() {
  if (process_ != 0 && syscall(SYS_wait4, process_, nullptr, WNOHANG | __WALL, nullptr) != 0)
    process_ = 0;
  return process_ != 0;
}

void ProcessCopy::end() {
  if (!is_running()) return;
  syscall(SYS_tgkill, process_, process_, SIGKILL);
  while (syscall(SYS_wait4, process_, nullptr, __WALL, nullptr) == -EINTR) continue;
  process_ = 0;
}

}  // namespace msgc::os
