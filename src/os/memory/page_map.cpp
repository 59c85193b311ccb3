#include "os/memory/page_map.h"

#include <sys/ioctl.h>

#include <algorithm>
#include <atomic>

#include "os/memory/zone.h"

namespace msgc::os {
namespace {

struct ScanArguments {
  uint64_t size, flags, begin, end, walk_end, runs, run_count, max_pages;
  uint64_t inverted, all_of, any_of, reported;
};

constexpr unsigned long kScan = _IOWR('f', 16, ScanArguments);

constexpr uint64_t kEntryPresent = uint64_t{1} << 63;
constexpr uint64_t kEntrySwapped = uint64_t{1} << 62;
constexpr uint64_t kEntryFile = uint64_t{1} << 61;

constexpr size_t kLongRead = 4 * kMiB;

Range page_around(const void* object) {
  const Address page = align_down(address_of(object), page_size());
  return {page, page + page_size()};
}

}  // namespace

bool PageMap::for_each_run(Range pages, auto classify, auto visit) const {
  std::array<uint64_t, 1024> entries;
  const size_t page = page_size();
  Address run_begin = pages.begin;
  int run_class = 0;
  for (Address start = pages.begin; start < pages.end; start += entries.size() * page) {
    const size_t count = std::min(entries.size(), (pages.end - start) / page);
    const long got =
        syscall(SYS_pread64, file_.descriptor(), &entries, count * 8, start / page * 8);
    if (got != static_cast<long>(count * 8)) return false;
    for (size_t index = 0; index < count; ++index) {
      const int page_class = classify(entries[index]);
      if (page_class == run_class) continue;
      const Address here = start + index * page;
      if (run_class != 0) visit(Range{run_begin, here}, run_class);
      run_begin = here;
      run_class = page_class;
    }
  }
  if (run_class != 0) visit(Range{run_begin, pages.end}, run_class);
  return true;
}

bool PageMap::ok() const {
  static constinit std::atomic<bool> proved = false;
  if (file_.ok() && !proved)
    for_each_private_run(page_around(this), [](Range, bool) { proved = true; });
  return file_.ok() && proved;
}

bool PageMap::can_scan() const {
  bool found = false;
  scan(page_around(this), {.any_of = kPresent | kSwapped}, [&](Range, uint64_t) { found = true; });
  return found;
}

bool PageMap::scan_some(Range& pages, const Query& query, std::span<Run>& runs) const {
  ScanArguments arguments{sizeof arguments,
                          query.flags,
                          pages.begin,
                          pages.end,
                          0,
                          address_of(runs.data()),
                          runs.size(),
                          query.most_pages,
                          query.none_of,
                          query.all_of | query.none_of,
                          query.any_of,
                          query.reported};
  const long count = syscall(SYS_ioctl, file_.descriptor(), kScan, &arguments);
  if (failed(count) || arguments.walk_end <= pages.begin) return false;
  runs = runs.first(count);
  pages.end = arguments.walk_end;
  return true;
}

bool PageMap::scan(Range pages, const Query& query,
                   FunctionRef<void(Range, uint64_t)> visit) const {
  std::array<Run, 256> buffer;
  while (!pages.empty()) {
    std::span<Run> runs = buffer;
    Range step = pages;
    if (!scan_some(step, query, runs)) return false;
    for (const Run& run : runs) visit({run.begin, run.end}, run.categories);
    pages.begin = step.end;
  }
  return true;
}

bool PageMap::for_each_present_run(Range pages, FunctionRef<void(Range)> visit) const {
  if (pages.size() > kLongRead && can_scan())
    return scan(pages, {.all_of = kPresent}, [&](Range run, uint64_t) { visit(run); });
  return for_each_run(
      pages, [](uint64_t entry) { return (entry & kEntryPresent) != 0 ? 1 : 0; },
      [&](Range run, int) { visit(run); });
}

bool PageMap::for_each_private_run(Range pages, FunctionRef<void(Range, bool)> visit) const {
  enum Class { kNothing, kInMemory, kElsewhere };
  const auto classify = [](uint64_t entry) {
    if ((entry & kEntryFile) != 0) return kNothing;
    if ((entry & kEntryPresent) != 0) return kInMemory;
    return (entry & kEntrySwapped) != 0 ? kElsewhere : kNothing;
  };
  return for_each_run(pages, classify, [&](Range run, int sort) { visit(run, sort == kInMemory); });
}

bool PrivateRuns::for_each(Range pages, FunctionRef<void(Range, bool)> visit) {
  constexpr Address kTop = 0x7ffffffff000;  // the kernel refuses a range that passes its limit
  constexpr PageMap::Query kQuery{.none_of = PageMap::kFile | PageMap::kZeroPage,
                                  .any_of = PageMap::kPresent | PageMap::kSwapped,
                                  .reported = PageMap::kPresent};
  for (; !pages.empty(); pages.begin = known_.end) {
    if (!known_.contains(pages.begin)) {
      known_ = {pages.begin, std::max(pages.end, std::min(pages.begin + ahead_, kTop))};
      ahead_ = std::min(4 * (ahead_ + page_size()), kMostAhead);
      runs_ = buffer_;
      if (!page_map_.scan_some(known_, kQuery, runs_)) {
        known_ = {};
        return false;
      }
    }
    const Range wanted = pages.intersect(known_);
    for (auto run = std::ranges::upper_bound(runs_, wanted.begin, {}, &PageMap::Run::end);
         run != runs_.end() && run->begin < wanted.end; ++run) {
      visit(wanted.intersect({run->begin, run->end}), run->categories != 0);
    }
  }
  return true;
}

}  // namespace msgc::os
