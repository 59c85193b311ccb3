#include "roots/mapping_scanner.h"

#include <sys/mman.h>

#include <algorithm>

#include "os/memory/page_survey.h"
#include "os/memory/pages.h"
#include "os/memory/zone.h"

namespace msgc::roots {
namespace {

// When the kernel cannot say which pages of a mapping hold data, all of it is read, up to this.
constexpr size_t kMaxBlindRead = kGiB;
// Before Linux 6.7, the page map of a mapping costs time in proportion to its size.
constexpr size_t kLongPageMap = 256 * kMiB;
constexpr size_t kWorthSplitting = 4 * kMiB;

}  // namespace

bool is_device_or_kernel(const os::Mapping& mapping) {
  if (mapping.has_file && is_shared_memory(mapping)) return false;
  return starts_with_any(mapping.name,
                         {"/dev/", "/sys/", "/proc/", "/dmabuf", "/[aio]",
                          "anon_inode:", "socket:", "[vvar", "[vdso]", "[vsyscall]", "[uprobes]"});
}

// Without a page map the marker may need the survey too, for large blocks.
MappingScanner::MappingScanner(Visitor& visitor) : visitor_(visitor), reader_(visitor) {
  if (has_page_map_) return;
  const bool pages_can_be_listed = os::can_list_cached_pages() && !os::swap_in_use();
  const bool explained = os::survey_pages(pages_can_be_listed ? kLongPageMap : kWorthSplitting);
  may_read_blindly_ = explained && !pages_can_be_listed;
  surveyed_ = true;
}

bool MappingScanner::scan(const os::Mapping& mapping, Range part, const Origin& origin) {
  if (!mapping.name.empty() && is_device_or_kernel(mapping)) return true;
  const bool file_counts = file_may_hold_pointers(mapping);
  const bool hidden = (mapping.protection & PROT_READ) == 0;
  bool exposed = false;
  bool complete = true;
  Range previous;
  const auto visit_run = [&](Range run, bool safe_to_touch) {
    if (hidden && !exposed) {
      exposed = !os::failed(os::set_protection(mapping.range, mapping.protection | PROT_READ));
      complete &= exposed;
      if (!exposed) return;
    }
    run = run.intersect(part);
    bytes_read_ += run.size();
    if (run.begin == std::exchange(previous, run).end) {  // a pointer may straddle the two runs
      complete &= reader_.visit({run.begin - 8, std::min(run.begin + 8, run.end)}, origin);
    }
    if (safe_to_touch) {
      Origin in_place = origin;
      in_place.stays_readable = !hidden;
      visitor_.visit(run, in_place);
    } else {
      complete &= reader_.visit(run, origin);
    }
  };
  const Range pages{align_down(part.begin, os::page_size()), align_up(part.end, os::page_size())};
  const bool listed = (mapping.shared || for_each_private_run(mapping, pages, visit_run)) &&
                      (!file_counts || for_each_file_run(mapping, pages, visit_run));
  if (exposed) os::set_protection(mapping.range, mapping.protection);
  return listed && complete;
}

// Only a page that the process has written has a private copy.
bool MappingScanner::for_each_private_run(const os::Mapping& mapping, Range pages,
                                          RunVisitor visit) {
  if (can_scan_) return private_runs_.for_each(pages, visit);
  if (pages.size() >= kLongPageMap && !std::exchange(surveyed_, true))
    os::survey_pages(kLongPageMap);
  bool complete = true;
  const auto look_into = [&](Range part) {
    if (has_page_map_ && page_map_.for_each_private_run(part, visit)) return;
    // What is in memory for a file includes pages that were never copied, and these can vanish.
    const auto visit_cached = [&](Range run) { visit(run, !mapping.has_file); };
    if (!os::swap_in_use() && os::for_each_cached_run(part, visit_cached) && !os::swap_in_use())
      return;
    complete &= may_read_blindly_ || part.size() <= kMaxBlindRead;
    if (complete) visit(part, false);
  };
  if (!os::for_each_surveyed_run(pages, look_into)) look_into(pages);
  return complete;
}

// Another process can truncate the file at any time, so the kernel copies the pages. It cannot copy
// secret memory, a page that waits for the program's userfaultfd to map it, or one behind a guard.
bool MappingScanner::for_each_file_run(const os::Mapping& mapping, Range pages, RunVisitor visit) {
  const bool secret = mapping.name.starts_with("/secretmem");
  reader_.take_passed_over();
  const auto visit_run = [&](Range run, bool in_memory) { visit(run, secret && in_memory); };
  if (!file_pages_.for_each_run(mapping, pages, visit_run)) return false;
  if (!reader_.take_passed_over()) return true;
  if (has_guard_outside_heap()) return false;
  const std::optional<os::MappingDetails> details = os::details_of(pages);
  return !secret && details && !details->serves_minor_faults;
}

}  // namespace msgc::roots
