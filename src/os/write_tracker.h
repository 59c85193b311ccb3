// Finding out which pages the program writes, with no help from it.
//
// Pages are write-protected through userfaultfd in its asynchronous mode (Linux 6.7): the kernel
// itself lifts the protection at the first write, its own writes in system calls included, and
// PAGEMAP_SCAN lists the pages that are unprotected. A page that was never protected counts as
// written, so leaving one out is always safe.
#pragma once

#include <string_view>

#include "os/array.h"
#include "os/page_map.h"

namespace msgc::os {

// For a helper thread, which this gives an empty table of descriptors of its own. The program can
// neither see nor close the tracker's. Tracking ends with the object.
class WriteTracker : Pinned {
 public:
  WriteTracker();
  ~WriteTracker();

  // Empty while it works.
  std::string_view failure() const { return failure_; }

  // These return whether it still works.
  bool track(Range pages);
  // Protects the pages that were written, and visits them.
  bool protect(Range pages, FunctionRef<void(Range)> visit);
  void untrack(Range pages) const;

  // A write splits a protected huge page for good. This joins again those that were huge when they
  // were first tracked, until `interrupted` says to stop.
  void restore_huge_pages(FunctionRef<bool()> interrupted) const;

 private:
  bool check(bool worked, std::string_view failure);

  std::string_view failure_;
  int descriptor_ = -1;
  std::optional<PageMap> page_map_;
  ScopedArray<Range> huge_runs_;
};

// For any thread. Returns false if some of the pages are not tracked.
bool for_each_written_run(const PageMap& page_map, Range pages, FunctionRef<void(Range)> visit);

}  // namespace msgc::os
