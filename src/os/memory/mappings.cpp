#include "os/memory/mappings.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "os/file.h"
#include "os/files/descriptors.h"
#include "os/memory/array.h"
#include "os/memory/zone.h"

namespace msgc::os {
namespace {

// "start-end perms offset major:minor inode name". The lines of details start with a capital.
bool is_heading(std::string_view line) { return !line.empty() && (line[0] < 'A' || line[0] > 'Z'); }

// Our own changes between two reads of the file can join a mapping to the one before, which was
// listed already and ends at `listed`.
Mapping parse_heading(std::string_view line, Address listed) {
  Mapping mapping;
  const Address begin = take_number(line, 16);
  take_prefix(line, "-");
  mapping.range = {std::max(begin, listed), std::max(take_number(line, 16), listed)};
  skip_blanks(line);
  for (const char letter : take_until(line, ' ')) {
    if (letter == 'r') mapping.protection |= PROT_READ;
    if (letter == 'w') mapping.protection |= PROT_WRITE;
    if (letter == 'x') mapping.protection |= PROT_EXEC;
    if (letter == 's') mapping.shared = true;
  }
  mapping.offset = take_number(line, 16) + (mapping.range.begin - begin);
  skip_blanks(line);
  const bool has_device = take_until(line, ' ') != "00:00";
  mapping.inode = take_number(line);
  mapping.has_file = mapping.inode != 0 || has_device;
  skip_blanks(line);
  mapping.name = line;
  return mapping;
}

void parse_detail(std::string_view line, MappingDetails& details) {
  const std::string_view label = take_until(line, ':');
  if (label == "Anonymous" || label == "Private_Hugetlb" || label == "Shared_Hugetlb") {
    details.private_bytes += take_number(line) * kKiB;
  }
  if (label == "Swap") details.swapped_bytes = take_number(line) * kKiB;
  if (label == "VmFlags") {
    details.dont_fork = line.find(" dc") != line.npos;
    details.wiped_by_fork = line.find(" wf") != line.npos;
    details.serves_missing_pages = line.find(" um") != line.npos;
    details.serves_minor_faults = line.find(" ui") != line.npos;
  }
}

// A path that leads to the mapped file; empty if there is none.
Text path_to_file(const Mapping& mapping) {
  Text found;
  const auto try_path = [&](const Text& path) {
    struct stat status {};
    if (found.view().empty() && syscall(SYS_newfstatat, AT_FDCWD, path.c_str(), &status, 0) == 0 &&
        S_ISREG(status.st_mode) && status.st_ino == mapping.inode) {
      found = path;
    }
  };
  const auto digits_of = [](Address address) {
    const Text hex = Text() << Hex{address};
    return Text() << std::string_view(hex.c_str() + 2);
  };
  try_path(Text() << mapping.name);
  // A deleted file: only a privileged process may follow this link, but it may still be open.
  try_path(Text() << "/proc/self/map_files/" << digits_of(mapping.range.begin).view() << "-"
                  << digits_of(mapping.range.end).view());
  if (!found.view().empty()) return found;
  for_each_numbered_entry("/proc/self/fd", [&](int descriptor) {
    const Text link = Text() << "/proc/self/fd/" << descriptor;
    if (link_target(link.c_str()).view() == mapping.name) try_path(link);
  });
  return found;
}

bool list_data(const char* path, const Mapping& mapping, Array<Range>& runs) {
  const File file(path, O_RDONLY | O_NONBLOCK);
  const Address origin = mapping.range.begin - mapping.offset;
  for (Address next = mapping.range.begin; file.ok() && next < mapping.range.end;) {
    const long data = syscall(SYS_lseek, file.descriptor(), next - origin, SEEK_DATA);
    if (data == -ENXIO) break;
    const long hole = syscall(SYS_lseek, file.descriptor(), data, SEEK_HOLE);
    if (data < 0 || hole <= data) return false;
    next = origin + align_up(hole, page_size());
    const Range run = mapping.range.intersect({origin + align_down(data, page_size()), next});
    if (!run.empty() && !runs.push(run)) return false;
  }
  return file.ok();
}

}  // namespace

// /proc/self shows no memory once the main thread has exited.
int for_each_mapping(bool with_details, FunctionRef<void(const Mapping&)> visit) {
  Mapping current;
  Text name;
  const auto finish = [&] {
    if (!current.range.empty()) visit(current);
  };
  const auto on_line = [&](std::string_view line) {
    if (!is_heading(line)) return parse_detail(line, current.details);
    if (with_details) finish();
    current = parse_heading(line, current.range.end);
    if (!with_details) return finish();
    name = Text();
    current.name = (name << current.name).view();
  };
  const int error =
      for_each_line(with_details ? "/proc/thread-self/smaps" : "/proc/thread-self/maps", on_line);
  if (error != 0) return error;
  if (with_details) finish();
  return current.range.end == 0 ? ENODATA : 0;
}

std::optional<MappingDetails> details_of(Range range) {
  MappingDetails all;
  const int error = for_each_mapping(true, [&](const Mapping& mapping) {
    if (!mapping.range.overlaps(range)) return;
    all.swapped_bytes += mapping.details.swapped_bytes;
    all.serves_missing_pages |= mapping.details.serves_missing_pages;
    all.serves_minor_faults |= mapping.details.serves_minor_faults;
  });
  return error == 0 ? std::optional(all) : std::nullopt;
}

bool for_each_stored_run(const Mapping& mapping, FunctionRef<void(Range)> visit) {
  const Text path = path_to_file(mapping);
  if (path.view().empty()) return false;
  ScopedArray<Range> runs;
  bool listed = false;
  // Closing a descriptor in the program's own table would drop its locks on the file.
  with_private_descriptors([&] { listed = list_data(path.c_str(), mapping, runs); });
  if (listed) std::ranges::for_each(runs, visit);
  return listed;
}

}  // namespace msgc::os
