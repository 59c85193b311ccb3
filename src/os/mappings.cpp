#include "os/mappings.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include "os/file.h"
#include "os/text.h"

namespace msgc::os {
namespace {

// "start-end perms offset major:minor inode name". The lines of details start with a capital.
bool is_heading(std::string_view line) { return !line.empty() && (line[0] < 'A' || line[0] > 'Z'); }

Mapping parse_heading(std::string_view line) {
  Mapping mapping;
  mapping.range.begin = take_number(line, 16);
  take_prefix(line, "-");
  mapping.range.end = take_number(line, 16);
  skip_blanks(line);
  for (const char letter : take_until(line, ' ')) {
    if (letter == 'r') mapping.protection |= PROT_READ;
    if (letter == 'w') mapping.protection |= PROT_WRITE;
    if (letter == 'x') mapping.protection |= PROT_EXEC;
    if (letter == 's') mapping.shared = true;
  }
  take_until(line, ' ');
  const bool has_device = take_until(line, ' ') != "00:00";
  mapping.inode = take_number(line);
  mapping.has_file = mapping.inode != 0 || has_device;
  skip_blanks(line);
  mapping.name = line;
  return mapping;
}

void parse_detail(std::string_view line, Mapping& mapping) {
  const std::string_view label = take_until(line, ':');
  if (take_number(line) == 0) return;
  if (label == "Anonymous" || label == "Private_Hugetlb" || label == "Shared_Hugetlb") {
    mapping.has_private_pages = true;
  }
  if (label == "Swap") mapping.has_swapped_pages = true;
}

}  // namespace

// /proc/self shows no memory once the main thread has exited.
int for_each_mapping(bool with_details, FunctionRef<void(const Mapping&)> visit) {
  Mapping current;
  Text name;
  const auto on_line = [&](std::string_view line) {
    if (!is_heading(line)) return parse_detail(line, current);
    if (!current.range.empty()) visit(current);
    current = parse_heading(line);
    name = Text();
    current.name = (name << current.name).view();
  };
  const int error =
      for_each_line(with_details ? "/proc/thread-self/smaps" : "/proc/thread-self/maps", on_line);
  if (error != 0) return error;
  if (current.range.empty()) return ENODATA;
  visit(current);
  return 0;
}

std::optional<size_t> stored_bytes(const Mapping& mapping) {
  std::optional<size_t> bytes;
  const auto try_path = [&](const Text& path) {
    struct stat status {};
    if (bytes || failed(syscall(SYS_newfstatat, AT_FDCWD, path.c_str(), &status, 0))) return;
    if (S_ISREG(status.st_mode) && status.st_ino == mapping.inode)
      bytes = status.st_blocks * S_BLKSIZE;
  };
  const auto digits_of = [](Address address) {
    const Text hex = Text() << Hex{address};
    return Text() << std::string_view(hex.c_str() + 2);
  };
  try_path(Text() << mapping.name);
  // A deleted file: only a privileged process may follow this link, but it may still be open.
  try_path(Text() << "/proc/self/map_files/" << digits_of(mapping.range.begin).view() << "-"
                  << digits_of(mapping.range.end).view());
  if (!bytes) {
    for_each_numbered_entry("/proc/self/fd", [&](int descriptor) {
      try_path(Text() << "/proc/self/fd/" << descriptor);
    });
  }
  return bytes;
}

}  // namespace msgc::os
