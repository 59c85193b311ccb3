#include "os/memory/write_tracker.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

#include <algorithm>

#include "os/memory/zone.h"
#include "os/sandbox/seccomp.h"

namespace msgc::os {
namespace {

// Older headers lack these.
constexpr uint64_t kProtectUnpopulated = 1 << 13;
constexpr uint64_t kAsynchronous = 1 << 15;

bool scan_written(const PageMap& page_map, Range pages, uint64_t flags,
                  FunctionRef<void(Range)> visit) {
  const PageMap::Query query{.flags = flags | PageMap::kRequireTracking,
                             .all_of = PageMap::kWritten,
                             .reported = PageMap::kWritten};
  return page_map.scan(pages, query, [&](Range run, uint64_t) { visit(run); });
}

// The kernel holds the address space's lock for each request, and the program may need it.
bool scan_written_in_use(const PageMap& page_map, Range pages, uint64_t flags,
                         FunctionRef<void(Range)> visit) {
  const PageMap::Query query{.flags = flags | PageMap::kRequireTracking,
                             .all_of = PageMap::kWritten,
                             .any_of = PageMap::kPresent | PageMap::kSwapped,
                             .most_pages = 2048};
  return page_map.scan(pages, query, [&](Range run, uint64_t) { visit(run); });
}

}  // namespace

WriteTracker::WriteTracker() {
  if (!check(!has_unread_seccomp_filter(), "no_userfaultfd")) return;
  descriptor_ = static_cast<int>(syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY));
  if (!check(descriptor_ >= 0, "no_userfaultfd")) return;
  uffdio_api api{UFFD_API, kProtectUnpopulated | kAsynchronous, 0};
  if (!check(!failed(syscall(SYS_ioctl, descriptor_, UFFDIO_API, &api)),
             "no_asynchronous_protection"))
    return;
  check(page_map_.emplace().can_scan(), "no_pagemap_scan");
}

WriteTracker::~WriteTracker() {
  if (descriptor_ >= 0) syscall(SYS_close, descriptor_);
}

bool WriteTracker::check(bool worked, std::string_view failure) {
  if (!worked && failure_.empty()) failure_ = failure;
  return failure_.empty();
}

bool WriteTracker::track(Range pages) {
  uffdio_register request{{pages.begin, pages.size()}, UFFDIO_REGISTER_MODE_WP, 0};
  return failure_.empty() &&
         check(!failed(syscall(SYS_ioctl, descriptor_, UFFDIO_REGISTER, &request)),
               "heap_not_trackable");
}

bool WriteTracker::protect(Range pages, bool only_in_use, FunctionRef<void(Range)> visit) {
  if (!page_map_ || !failure_.empty()) return false;
  const auto scan = only_in_use ? scan_written_in_use : scan_written;
  return check(scan(*page_map_, pages, PageMap::kProtectMatches, visit), "tracking_lost");
}

// The kernel keeps the program from faulting during each request, so they are small. Those for a
// huge range are larger, since it is likely to be sparse.
void WriteTracker::untrack(Range pages) const {
  const size_t step = align_up(pages.size() / 8192 + 1, kHugePageSize);
  while (!pages.empty()) {
    const Address end = std::min(align_down(pages.begin, kHugePageSize) + step, pages.end);
    uffdio_range request{pages.begin, end - pages.begin};
    syscall(SYS_ioctl, descriptor_, UFFDIO_UNREGISTER, &request);
    pages.begin = end;
  }
}

bool for_each_written_run_in_use(const PageMap& page_map, Range pages,
                                 FunctionRef<void(Range)> visit) {
  return scan_written_in_use(page_map, pages, 0, visit);
}

bool for_each_written_run(const PageMap& page_map, Range pages, FunctionRef<void(Range)> visit) {
  return scan_written(page_map, pages, 0, visit);
}

}  // namespace msgc::os
