// The kernel's account of each page, from /proc/thread-self/pagemap.
#pragma once

#include "os/file.h"

namespace msgc::os {

// A process that has dropped privileges may not open its own.
class PageMap {
 public:
  // Page categories of the PAGEMAP_SCAN ioctl (Linux 6.7), which older headers lack.
  enum Category : uint64_t {
    kWritten = 1 << 1,
    kFile = 1 << 2,
    kPresent = 1 << 3,
    kSwapped = 1 << 4,
    kZeroPage = 1 << 5,
    kHuge = 1 << 6,
  };
  enum Flag : uint64_t { kProtectMatches = 1 << 0, kRequireTracking = 1 << 1 };

  struct Query {
    uint64_t flags = 0;
    uint64_t all_of = 0;
    uint64_t none_of = 0;
    uint64_t any_of = 0;
    uint64_t reported = 0;
  };

  bool ok() const { return file_.ok(); }

  // Whether scan works. It skips untouched memory at no cost.
  bool can_scan() const;

  // Visits the matching runs with their reported categories. Returns false if it failed.
  bool scan(Range pages, const Query& query, FunctionRef<void(Range, uint64_t)> visit) const;

  // Visits the runs that the process has its own copy of, and says whether each is surely in
  // memory. Without can_scan, this costs eight bytes of reading for each page, touched or not.
  bool for_each_private_run(Range pages, bool by_scan, FunctionRef<void(Range, bool)> visit) const;

 private:
  File file_{"/proc/thread-self/pagemap"};
};

}  // namespace msgc::os
