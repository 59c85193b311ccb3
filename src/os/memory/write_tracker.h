// Finding out which pages the program writes, with no help from it.
//
// Pages are write-protected through userfaultfd in its asynchronous mode (Linux 6.7): the kernel
// itself lifts the protection at the first write, its own writes in system calls included, and
// PAGEMAP_SCAN lists the pages that are unprotected. A page that was never protected counts as
// written, so leaving one out is always safe.
#pragma once

#include <string_view>

#include "os/memory/page_map.h"

namespace msgc::os {

// For a worker with a private table of descriptors, so that the program can neither see nor close
// the tracker's. Tracking ends with the object.
class WriteTracker : Pinned {
 public:
  WriteTracker();
  ~WriteTracker();

  // Empty while it works.
  std::string_view failure() const { return failure_; }

  // These return whether it still works.
  bool track(Range pages);
  // Protects the pages that were written, and visits them.
  bool protect(Range pages, bool only_in_use, FunctionRef<void(Range)> visit);
  void untrack(Range pages) const;

  // Only while it works.
  const PageMap& page_map() const { return *page_map_; }

 private:
  bool check(bool worked, std::string_view failure);

  std::string_view failure_;
  int descriptor_ = -1;
  std::optional<PageMap> page_map_;
};

// For any thread. Returns false if some of the pages are not tracked.
bool for_each_written_run(const PageMap& page_map, Range pages, FunctionRef<void(Range)> visit);
// The same, without the pages that were never touched.
bool for_each_written_run_in_use(const PageMap& page_map, Range pages,
                                 FunctionRef<void(Range)> visit);

}  // namespace msgc::os
