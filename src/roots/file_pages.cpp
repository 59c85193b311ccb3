#include "roots/file_pages.h"

#include <sys/mman.h>

#include "base/text.h"
#include "os/limits/limits.h"
#include "os/memory/array.h"
#include "os/memory/pages.h"
#include "os/memory/zone.h"
#include "roots/file_views.h"

namespace msgc::roots {
namespace {

// What one scan may bring into memory.
constexpr size_t kMaxFilled = 256 * kMiB;
constexpr size_t kMaxReadFromDisk = 64 * kMiB;
// Reading this much costs less than finding a file's holes.
constexpr size_t kFewPages = 256 * kKiB;

// The kernel refuses this for a file that was opened for reading only. Code is not tried, since
// under MemoryDenyWriteExecute it could not be made executable again.
bool could_be_made_writable(const os::Mapping& mapping) {
  if ((mapping.protection & (PROT_WRITE | PROT_EXEC)) != 0) return true;
  const long result = os::set_protection(mapping.range, PROT_READ | PROT_WRITE);
  if (!os::failed(result)) os::set_protection(mapping.range, mapping.protection);
  return result != -EACCES;
}

// For hugetlbfs, mincore sees only this process's page tables. Such mappings refuse this advice,
// which does no harm to others.
bool may_be_hugetlb(const os::Mapping& mapping) {
  return (mapping.range.begin | mapping.range.end) % os::kHugePageSize == 0 &&
         os::failed(os::syscall(SYS_madvise, mapping.range.begin, os::kHugePageSize, MADV_COLD));
}

// Visits what is in memory, and returns whether all the rest is proved to be holes. A page may
// leave for swap at any time, and another process may bring it back; so the proof comes last.
bool visit_all_but_holes(Range pages, FunctionRef<void(Range, bool)> visit) {
  const bool swapped_before = os::swap_in_use();
  size_t visited = 0;
  const bool listed = os::for_each_cached_run(pages, [&](Range run) {
    visited += run.size();
    visit(run, true);
  });
  if (!listed || visited == pages.size() || !(swapped_before || os::swap_in_use())) return listed;
  const std::optional<os::MappingDetails> details = os::details_of(pages);
  size_t cached = 0;
  return details && details->swapped_bytes == 0 &&
         os::for_each_cached_run(pages, [&](Range run) { cached += run.size(); }) &&
         cached == visited;
}

}  // namespace

bool is_shared_memory(const os::Mapping& mapping) {
  return !mapping.has_file ||
         starts_with_any(mapping.name, {"/dev/zero", "/dev/shm/", "/dev/hugepages/", "/memfd:",
                                        "/SYSV", "/anon_hugepage", "/secretmem", "[anon_shmem:"});
}

bool file_may_hold_pointers(const os::Mapping& mapping) {
  if (!mapping.shared) return mapping.has_file && file_was_writable(mapping);
  if (is_shared_memory(mapping) || (mapping.protection & PROT_WRITE) != 0) return true;
  return !view_was_never_writable(mapping) &&
         (file_was_writable(mapping) || could_be_made_writable(mapping));
}

// Divides `pages` into those that are known to be in memory, and the others.
void FilePages::for_each_piece(Range pages, FunctionRef<void(Range, bool)> visit) const {
  const auto visit_up_to = [&](Range present) {
    if (pages.begin < present.begin) visit({pages.begin, present.begin}, false);
    visit(present, true);
    pages.begin = present.end;
  };
  if (!os::for_each_cached_run(pages, visit_up_to) && page_map_.ok())
    page_map_.for_each_present_run(pages, visit_up_to);
  if (!pages.empty()) visit(pages, false);
}

size_t FilePages::absent_bytes(Range pages) const {
  size_t bytes = 0;
  for_each_piece(pages, [&](Range piece, bool present) { bytes += present ? 0 : piece.size(); });
  return bytes;
}

bool FilePages::may_bring_in(size_t bytes, bool from_disk) {
  if (from_disk) return (read_from_disk_ += bytes) <= kMaxReadFromDisk;
  return (filled_ += bytes) <= kMaxFilled &&
         (bytes <= kFewPages || bytes <= os::memory_room().value_or(SIZE_MAX) / 2);
}

bool FilePages::for_each_run(const os::Mapping& mapping, Range pages,
                             FunctionRef<void(Range, bool)> visit) {
  const bool in_memory = is_shared_memory(mapping);
  if (in_memory && mapping.shared && os::can_list_cached_pages() && !may_be_hugetlb(mapping) &&
      visit_all_but_holes(pages, visit)) {
    return true;
  }

  size_t absent = absent_bytes(pages);
  os::ScopedArray<Range> data;
  bool listed = true;
  const auto add_data = [&](Range run) {
    run = run.intersect(pages);
    if (!run.empty()) listed &= data.push(run);
  };
  if (absent > kFewPages && os::for_each_stored_run(mapping, add_data)) {
    absent = 0;
    for (const Range run : data) absent += absent_bytes(run);
  } else {
    add_data(pages);
  }
  if (!listed || !may_bring_in(absent, !in_memory)) return false;

  // Not every file system counts a page as data before it has been written back.
  const Range* next = data.begin();
  for_each_piece(pages, [&](Range piece, bool present) {
    if (present) return visit(piece, true);
    while (next != data.end() && next->end <= piece.begin) ++next;
    for (const Range* run = next; run != data.end() && run->overlaps(piece); ++run)
      visit(run->intersect(piece), false);
  });
  return true;
}

}  // namespace msgc::roots
