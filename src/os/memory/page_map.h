// The kernel's account of each page, from /proc/thread-self/pagemap.
#pragma once

#include <span>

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
    uint64_t most_pages = 0;  // to match in one system call; 0 is no limit
  };

  // Whether it is open, and tells the truth about a page that is known to be there.
  bool ok() const;

  // Whether scan works. It skips untouched memory at no cost.
  bool can_scan() const;

  // Visits the matching runs with their reported categories. Returns false if it failed.
  bool scan(Range pages, const Query& query, FunctionRef<void(Range, uint64_t)> visit) const;

  // Visits the runs of `pages` that are in the page tables.
  bool for_each_present_run(Range pages, FunctionRef<void(Range)> visit) const;

  // Visits the runs that the process has its own copy of, and says whether each is surely in
  // memory. This costs eight bytes of reading for each page, touched or not.
  bool for_each_private_run(Range pages, FunctionRef<void(Range, bool)> visit) const;

  struct Run {
    uint64_t begin, end, categories;
  };
  // One step of a scan. Leaves in `runs` and `pages` what it found and how far it got.
  bool scan_some(Range& pages, const Query& query, std::span<Run>& runs) const;

 private:
  // `classify` gives each page's entry a number. Visits the runs of one number other than 0.
  bool for_each_run(Range pages, auto classify, auto visit) const;

  File file_{"/proc/thread-self/pagemap"};
};

// The same runs as for_each_private_run, by scan, for many ranges in order of address. One system
// call serves all the small mappings that lie close together. The world is stopped.
class PrivateRuns : Pinned {
 public:
  explicit PrivateRuns(const PageMap& page_map) : page_map_(page_map) {}

  bool for_each(Range pages, FunctionRef<void(Range, bool)> visit);
  // Some pages will not be asked about. More such may follow, and to list those is wasted time.
  void pass_over() { ahead_ = 0; }

 private:
  static constexpr size_t kMostAhead = 16 * kMiB;

  const PageMap& page_map_;
  std::array<PageMap::Run, 256> buffer_;
  std::span<PageMap::Run> runs_;
  Range known_;
  size_t ahead_ = kMostAhead;
};

}  // namespace msgc::os
