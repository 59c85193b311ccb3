#include "os/files/output.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <ctime>

#include "os/files/table.h"
#include "os/signals.h"

namespace msgc::os {

int write_or_fail(int descriptor, std::string_view bytes) {
  constexpr SignalSet kRaisedByWrite = signal_bit(SIGPIPE) | signal_bit(SIGXFSZ);
  const BlockedSignals blocked(kRaisedByWrite);
  const SignalSet ours = kRaisedByWrite & ~pending_signals();
  while (!bytes.empty()) {
    const long written = syscall(SYS_write, descriptor, bytes.data(), bytes.size());
    if (written == -EINTR) continue;
    if (written == -EPIPE || written == -EFBIG) {
      const timespec no_wait{};
      syscall(SYS_rt_sigtimedwait, &ours, nullptr, &no_wait, sizeof ours);
    }
    if (written <= 0) return written == 0 ? EIO : static_cast<int>(-written);
    bytes.remove_prefix(written);
  }
  return 0;
}

bool write_to_standard_error(std::string_view bytes) {
  if (!table_access.is_private) return write_all(STDERR_FILENO, bytes);
  const long descriptor =
      syscall(SYS_openat, AT_FDCWD, "/proc/self/fd/2", O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK);
  if (failed(descriptor)) return false;
  const bool written = write_all(static_cast<int>(descriptor), bytes);
  syscall(SYS_close, descriptor);
  return written;
}

}  // namespace msgc::os
