#include "roots/memory_reader.h"

#include <sys/uio.h>

#include <algorithm>

#include "os/sandbox/seccomp.h"
#include "os/zone.h"

namespace msgc::roots {
namespace {

constexpr size_t kBufferSize = 32 * kKiB;
constexpr size_t kOverlap = 8;  // so that an unaligned pointer is whole in one of two copies

}  // namespace

bool MemoryReader::open_memory_file() {
  if (!memory_file_) memory_file_.emplace("/proc/thread-self/mem");
  return memory_file_->ok();
}

long MemoryReader::copy(Address from, void* to, size_t size) {
  if (!memory_file_ && os::has_unread_seccomp_filter()) open_memory_file();
  if (!memory_file_ || !memory_file_->ok()) {
    const iovec local{to, size};
    const iovec remote{pointer_to(from), size};
    const long copied =
        os::syscall(SYS_process_vm_readv, os::thread_id(), &local, 1, &remote, 1, 0);
    if (copied >= 0 || copied == -EFAULT || !open_memory_file()) return copied;
  }
  const long copied = os::syscall(SYS_pread64, memory_file_->descriptor(), to, size, from);
  return copied == -EIO ? -EFAULT : copied;
}

bool MemoryReader::visit(Range bytes, Origin origin) {
  alignas(64) std::array<char, kBufferSize> buffer;
  for (Address next = align_down(bytes.begin, 8); next < bytes.end;) {
    const long copied = copy(next, buffer.data(), std::min(kBufferSize, bytes.end - next));
    if (copied == -EFAULT || copied == 0) {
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
