// A write to a huge page that is write-protected, or shared with a copy of the process, splits it
// for good. This remembers the heap's huge pages, so that they can be joined again afterwards.
#pragma once

#include "os/array.h"
#include "os/page_map.h"
#include "os/pages.h"
#include "os/zone.h"

namespace msgc::os {

class HugeRuns : Pinned {
 public:
  // These do nothing before Linux 6.7.
  void remember(const PageMap& page_map, Range pages) {
    page_map.scan(pages, {.all_of = PageMap::kHuge},
                  [&](Range run, uint64_t) { (void)runs_.push(run); });
  }

  void restore(const PageMap& page_map, FunctionRef<bool()> interrupted) {
    const auto rejoin = [&](Range split, uint64_t) {
      Address page = align_up(split.begin, kHugePageSize);
      for (; page + kHugePageSize <= split.end && !interrupted(); page += kHugePageSize)
        rejoin_huge_page(page);
    };
    for (const Range run : runs_) {
      if (!interrupted()) page_map.scan(run, {.none_of = PageMap::kHuge}, rejoin);
    }
    runs_.clear();
  }

 private:
  Array<Range> runs_;
};

}  // namespace msgc::os
