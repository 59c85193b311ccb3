#include "os/memory/huge_runs.h"

#include <sys/mman.h>

#include "os/memory/pages.h"
#include "os/memory/zone.h"

namespace msgc::os {
namespace {

bool is_split(const PageMap& page_map, Address start) {
  bool split = false;
  page_map.scan({start, start + page_size()},
                {.all_of = PageMap::kPresent, .none_of = PageMap::kHuge},
                [&](Range, uint64_t) { split = true; });
  return split;
}

}  // namespace

void HugeRuns::remember(const PageMap& page_map, Range pages) {
  page_map.scan(pages, {.all_of = PageMap::kHuge}, [&](Range run, uint64_t) {
    for (Address start = align_down(run.begin, kHugePageSize); start < run.end;
         start += kHugePageSize)
      (void)pages_.push({start, false});
  });
  const auto by_start = [](const Page& left, const Page& right) {
    return left.start < right.start;
  };
  const auto same = [](const Page& left, const Page& right) { return left.start == right.start; };
  std::sort(pages_.begin(), pages_.end(), by_start);
  pages_.truncate(std::unique(pages_.begin(), pages_.end(), same) - pages_.begin());
}

void HugeRuns::dissolve_split(const PageMap& page_map, FunctionRef<bool()> interrupted) {
  constexpr int kCold = 20;  // MADV_COLD, which dissolves a huge page to apply to a part of it
  for (Page& page : pages_) {
    if (interrupted()) return;
    if (page.dissolved || !is_split(page_map, page.start)) continue;
    syscall(SYS_madvise, page.start, page_size(), kCold);
    page.dissolved = true;
  }
}

void HugeRuns::restore(const PageMap& page_map, FunctionRef<bool()> interrupted) {
  const auto is_dissolved = [](const Page& page) { return page.dissolved; };
  const size_t dissolved = std::count_if(pages_.begin(), pages_.end(), is_dissolved);
  if (4 * dissolved > pages_.size()) {
    dissolve_split(page_map, interrupted);
    if (!interrupted()) pages_.clear();
    return;
  }
  while (!pages_.empty() && !interrupted()) {
    const Address start = pages_.pop().start;
    if (is_split(page_map, start)) rejoin_huge_page(start);
  }
}

}  // namespace msgc::os
