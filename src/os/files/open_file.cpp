#include "os/files/open_file.h"

#include <dirent.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "base/text.h"
#include "os/diagnostics.h"
#include "os/files/table.h"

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

File::File(const char* path, int flags) : descriptor_(-EPERM) {
  MSGC_ASSERT(may_open_files());
  if (may_open_files())
    descriptor_ = static_cast<int>(syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC, 0666));
}

File::~File() {
  if (ok()) syscall(SYS_close, descriptor_);
}

int File::for_each_line(FunctionRef<void(std::string_view)> visit) const {
  if (!ok()) return error();
  std::array<char, kBufferSize> buffer;
  size_t held = 0;
  bool overlong = false;  // the front of the current line was passed on already
  for (;;) {
    const long got = retry_syscall(SYS_read, descriptor_, &buffer[held], kBufferSize - held);
    if (got < 0) return static_cast<int>(-got);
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

int File::for_each_numbered_entry(FunctionRef<void(int)> visit, std::string_view prefix,
                                  std::string_view suffix) const {
  if (!ok()) return error();
  alignas(dirent64) std::array<char, kBufferSize> buffer;
  for (;;) {
    const long got = retry_syscall(SYS_getdents64, descriptor_, &buffer, kBufferSize);
    if (got <= 0) return static_cast<int>(-got);
    for (long offset = 0; offset < got;) {
      const auto* entry = reinterpret_cast<const dirent64*>(&buffer[offset]);
      std::string_view name = entry->d_name;
      const bool fits = take_prefix(name, prefix);
      const uint64_t number = take_number(name);
      if (fits && name == suffix) visit(static_cast<int>(number));
      offset += entry->d_reclen;
    }
  }
}

bool close_copied_descriptors() {
  table_access.is_private = true;
  if (!failed(syscall(SYS_close_range, 0, ~0U, 0))) return true;
  syscall(SYS_close, 0);  // the table may be full
  uint64_t size = 0;      // no number is as high as this
  File("/proc/thread-self/status").for_each_line([&](std::string_view line) {
    if (take_prefix(line, "FDSize:")) size = take_number(line);
  });
  for (uint64_t descriptor = 1; descriptor < size; ++descriptor) syscall(SYS_close, descriptor);
  return size != 0;
}

}  // namespace msgc::os
