#include "os/file.h"

#include <dirent.h>

#include <cstring>
#include <ctime>

#include "base/text.h"
#include "os/signals.h"

namespace msgc::os {
namespace {

constexpr size_t kBufferSize = 4096;

long retry_syscall(long number, int descriptor, const void* buffer, size_t size) {
  long result = 0;
  do {
    result = syscall(number, descriptor, buffer, size);
  } while (result == -EINTR);
  return result;
}

}  // namespace

bool write_all(int descriptor, std::string_view bytes) {
  constexpr SignalSet kRaisedByWrite = signal_bit(SIGPIPE) | signal_bit(SIGXFSZ);
  const BlockedSignals blocked(kRaisedByWrite);
  const SignalSet ours = kRaisedByWrite & ~pending_signals();
  while (!bytes.empty()) {
    const long written = retry_syscall(SYS_write, descriptor, bytes.data(), bytes.size());
    if (written == -EPIPE || written == -EFBIG) {
      const timespec no_wait{};
      syscall(SYS_rt_sigtimedwait, &ours, nullptr, &no_wait, sizeof ours);
    }
    if (written <= 0) return false;
    bytes.remove_prefix(written);
  }
  return true;
}

int for_each_line(const char* path, FunctionRef<void(std::string_view)> visit) {
  File file(path);
  if (!file.ok()) return file.error();
  std::array<char, kBufferSize> buffer;
  size_t held = 0;
  bool overlong = false;  // the front of the current line was passed on already
  for (;;) {
    const long got = retry_syscall(SYS_read, file.descriptor(), &buffer[held], kBufferSize - held);
    if (got < 0) return file.note_failure(got);
    std::string_view rest(buffer.data(), held + got);
    while (rest.find('\n') != std::string_view::npos) {
      const std::string_view line = take_until(rest, '\n');
      if (!std::exchange(overlong, false)) visit(line);
    }
    if (got == 0 || rest.size() == kBufferSize) {
      if (!rest.empty() && !std::exchange(overlong, true)) visit(rest);
      if (got == 0) return 0;
      rest.remove_prefix(rest.size());
    }
    held = rest.size();
    std::memmove(buffer.data(), rest.data(), held);
  }
}

int for_each_numbered_entry(const char* path, FunctionRef<void(int)> visit) {
  File directory(path, O_RDONLY | O_DIRECTORY);
  if (!directory.ok()) return directory.error();
  alignas(dirent64) std::array<char, kBufferSize> buffer;
  for (;;) {
    const long got = retry_syscall(SYS_getdents64, directory.descriptor(), &buffer, kBufferSize);
    if (got <= 0) return directory.note_failure(got);
    for (long offset = 0; offset < got;) {
      const auto* entry = reinterpret_cast<const dirent64*>(&buffer[offset]);
      std::string_view name = entry->d_name;
      const uint64_t number = take_number(name);
      if (name.empty()) visit(static_cast<int>(number));
      offset += entry->d_reclen;
    }
  }
}

Text link_target(const char* path) {
  std::array<char, sizeof(Text)> target;
  const long length = syscall(SYS_readlinkat, AT_FDCWD, path, target.data(), target.size());
  return Text() << std::string_view(target.data(), length > 0 ? length : 0);
}

std::optional<uint64_t> read_field(const char* path, std::string_view label, unsigned radix) {
  std::optional<uint64_t> value;
  for_each_line(path, [&](std::string_view line) {
    if (!value && take_prefix(line, label)) value = take_number(line, radix);
  });
  return value;
}

}  // namespace msgc::os
