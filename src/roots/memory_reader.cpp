#include "roots/memory_reader.h"

#include <sys/uio.h>

#include <algorithm>
#include <atomic>

#include "os/memory/zone.h"

namespace msgc::roots {
namespace {

constexpr size_t kBufferSize = 32 * kKiB;
constexpr size_t kOverlap = 8;  // so that an unaligned pointer is whole in one of two copies

constinit std::atomic<bool> serves_faults = false;
constinit std::atomic<bool> installs_guards = false;

}  // namespace

void note_fault_handler() { serves_faults = true; }
bool has_fault_handler() { return serves_faults; }

void note_guard_outside_heap() { installs_guards = true; }
bool has_guard_outside_heap() { return installs_guards; }

MemoryReader::~MemoryReader() {
  for (const int end : pipe_) {
    if (end >= 0) os::syscall(SYS_close, end);
  }
}

// For gVisor. A write that meets a fault may drop the bytes before it, so each takes one page.
long MemoryReader::copy_through_pipe(Address from, void* to, size_t size) {
  if (pipe_[0] < 0 && os::failed(os::syscall(SYS_pipe2, &pipe_, O_CLOEXEC | O_NONBLOCK)))
    return -EPERM;
  long done = 0;
  while (std::cmp_less(done, size)) {
    const Address next = from + done;
    const long piece = std::min(align_up(next + 1, os::page_size()), from + size) - next;
    const long written = os::syscall(SYS_write, pipe_[1], next, piece);
    if (written == -EFAULT) return done != 0 ? done : written;
    if (written != piece || os::syscall(SYS_read, pipe_[0], address_of(to) + done, piece) != piece)
      return -EPERM;
    done += piece;
  }
  return done;
}

// The other ways would wait for a userfaultfd, whose handler is stopped; the file does not. But a
// process that has dropped privileges may not open that.
long MemoryReader::copy(Address from, void* to, size_t size) {
  if (!memory_file_) memory_file_.emplace("/proc/thread-self/mem");
  if (!memory_file_->ok() || !os::seccomp_allows(SYS_pread64, {memory_file_->descriptor()})) {
    if (serves_faults) return -EPERM;
    const iovec local{to, size};
    const iovec remote{pointer_to(from), size};
    const long copied =
        os::syscall(SYS_process_vm_readv, os::thread_id(), &local, 1, &remote, 1, 0);
    return copied == -ENOSYS || copied == -EPERM ? copy_through_pipe(from, to, size) : copied;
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
