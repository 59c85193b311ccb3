#include "roots/memory_reader.h"

#include <sys/uio.h>

#include <algorithm>
#include <atomic>

#include "os/sandbox/seccomp.h"
#include "os/zone.h"

namespace msgc::roots {
namespace {

constexpr size_t kBufferSize = 32 * kKiB;
constexpr size_t kOverlap = 8;  // so that an unaligned pointer is whole in one of two copies

constinit std::atomic<bool> has_fault_handler = false;

}  // namespace

void note_fault_handler() { has_fault_handler = true; }

// process_vm_readv would wait for a userfaultfd, whose handler is stopped; the file does not. But a
// process that has dropped privileges may not open that.
long MemoryReader::copy(Address from, void* to, size_t size) {
  if (!memory_file_) memory_file_.emplace("/proc/thread-self/mem");
  if (!memory_file_->ok() || !os::seccomp_allows(SYS_pread64, {memory_file_->descriptor()})) {
    if (has_fault_handler) return -EPERM;
    const iovec local{to, size};
    const iovec remote{pointer_to(from), size};
    return os::syscall(SYS_process_vm_readv, os::thread_id(), &local, 1, &remote, 1, 0);
  }
  const long copied = os::syscall(SYS_pread64, memory_file_->descriptor(), to, size, from);
  return copied == -EIO ? -EFAULT : copied;
}

bool MemoryReader::visit(Range bytes, Origin origin) {
  alignas(64) std::array<char, kBufferSize> buffer;
  for (Address next = align_down(bytes.begin, 8); next < bytes.end;) {
    const long copied = copy(next, buffer.data(), std::min(kBufferSize, bytes.end - next));
    if (copied == -EFAULT || copied == 0) {
      passed_over_ = true;
      next = align_up(next + 1, os::page_size());
      continue;
    }
    if (copied < 0) return false;
    origin.address = next;
    visitor_.visit(Range::of(buffer.data(), copied), origin);
    next += copied == kBufferSize ? kBufferSize - kOverlap : copied;
  }
  return true;
}

}  // namespace msgc::roots
