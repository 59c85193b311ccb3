#include "os/process_copy.h"

#include <linux/futex.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <cstring>

#include "os/clock.h"
#include "os/file.h"
#include "os/memory/mappings.h"
#include "os/threads/mutex.h"

namespace msgc::os {
namespace {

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

bool ProcessCopy::prepare() {
  // A debugger or the like would take the copy for a thread.
  if (read_field("/proc/thread-self/status", "TracerPid:").value_or(0) != 0) return false;

  // The program keeps these for life anyway. Any module may define the functions that the compiler
  // calls for us, and the program's own has the variables of libc that it uses.
  const auto code = [](auto* function) { return reinterpret_cast<Address>(function); };
  using Search = const void*(const void*, int, size_t);
  const std::array needed{code(&step_aside), code(&memcpy),    code(&memmove),
                          code(&memset),     code(&memcmp),    code(static_cast<Search*>(&memchr)),
                          code(&strlen),     code(&getauxval), getauxval(AT_BASE),
                          getauxval(AT_PHDR)};
  static_assert(needed.size() <= std::tuple_size_v<decltype(needed_inodes_)>);
  return needed_inodes_[0] != 0 || for_each_mapping(false, [&](const Mapping& mapping) {
                                     for (size_t index = 0; index < needed.size(); ++index) {
                                       if (mapping.range.contains(needed[index]))
                                         needed_inodes_[index] = mapping.inode;
                                     }
                                   }) == 0;
}

bool ProcessCopy::unmap_files(std::span<const Range> kept) const {
  bool unmapped = true;
  const int error = for_each_mapping(false, [&](const Mapping& mapping) {
    const auto overlaps = [&](Range range) { return range.overlaps(mapping.range); };
    const bool is_needed =
        mapping.inode != 0 && std::ranges::count(needed_inodes_, mapping.inode) != 0;
    if (mapping.is_own_memory() || is_needed || std::ranges::any_of(kept, overlaps)) return;
    unmapped &= !failed(syscall(SYS_munmap, mapping.range.begin, mapping.range.size()));
  });
  return error == 0 && unmapped;
}

bool ProcessCopy::start(Range shared, FunctionRef<void()> body) {
  if (!seccomp_allows(SYS_wait4, {}) || !seccomp_allows(SYS_exit_group, {}) ||
      !seccomp_allows(SYS_tgkill, {}) || !seccomp_allows(SYS_close, {})) {
    return false;
  }
  const SharedMemory flag(sizeof(Futex));
  auto* const has_closed = pointer_to<Futex>(flag.bytes().begin);
  const long process = has_closed != nullptr ? syscall(SYS_clone, 0, 0, 0, 0, 0) : -ENOMEM;
  if (failed(process)) return false;
  if (process == 0) {
    const std::array kept{shared, flag.bytes(), Range::of(&errno, sizeof errno)};
    if (close_copied_descriptors() && unmap_files(kept)) {
      syscall(SYS_chdir, "/");
      *has_closed = 1;
      syscall(SYS_futex, has_closed, FUTEX_WAKE, 1);
      step_aside();
      body();
    }
    for (;;) syscall(SYS_exit_group, 0);
  }
  // The program waits until the copy has let go of its files.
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
