#include "os/file.h"

#include <array>
#include <cerrno>

#include "os/files/table.h"

namespace msgc::os {

int with_file(const char* path, int flags, FunctionRef<int(const File&)> use) {
  int error = EPERM;
  const auto open_and_use = [&] {
    const File file(path, flags);
    error = file.ok() ? use(file) : file.error();
  };
  with_descriptors(open_and_use);
  // A caller that may open files opens others too, so it is left to move all of its work.
  if (error == EMFILE && !may_open_files()) with_private_descriptors(open_and_use);
  return error;
}

int for_each_line(const char* path, FunctionRef<void(std::string_view)> visit) {
  return with_file(path, O_RDONLY, [&](const File& file) { return file.for_each_line(visit); });
}

int for_each_numbered_entry(const char* path, FunctionRef<void(int)> visit) {
  return with_file(path, O_RDONLY | O_DIRECTORY,
                   [&](const File& folder) { return folder.for_each_numbered_entry(visit); });
}

std::string_view read_start(const char* path, std::span<char> buffer) {
  long size = 0;
  with_file(path, O_RDONLY | O_NONBLOCK | O_NOCTTY, [&](const File& file) {
    size = syscall(SYS_read, file.descriptor(), buffer.data(), buffer.size());
    return 0;
  });
  return {buffer.data(), static_cast<size_t>(size > 0 ? size : 0)};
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
