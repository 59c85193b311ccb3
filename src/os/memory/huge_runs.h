// A write to a huge page that is write-protected, or shared with a copy of the process, splits its
// mapping for good. This remembers the heap's huge pages, and sees to those that have been split.
//
// A split huge page is still one page to the kernel, and under a hypervisor that shadows page
// tables every access to it can take microseconds. So it is either joined again, or dissolved into
// small pages.
#pragma once

#include "os/memory/array.h"
#include "os/memory/page_map.h"

namespace msgc::os {

// It does nothing before Linux 6.7. What is interrupted is left for the next time.
class HugeRuns : Pinned {
 public:
  void remember(const PageMap& page_map, Range pages);

  void dissolve_split(const PageMap& page_map, FunctionRef<bool()> interrupted);
  // Joins the split pages again, and forgets them all. If many were dissolved they would only be so
  // again in the next cycle, and are left as they are.
  void restore(const PageMap& page_map, FunctionRef<bool()> interrupted);

 private:
  struct Page {
    Address start;
    bool dissolved;
  };

  Array<Page> pages_;
};

}  // namespace msgc::os
