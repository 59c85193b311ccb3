#include "os/page_map.h"

#include <sys/ioctl.h>

#include <algorithm>

#include "os/zone.h"

namespace msgc::os {
namespace {

struct Run {
  uint64_t begin, end, categories;
};

struct ScanArguments {
  uint64_t size, flags, begin, end, walk_end, runs, run_count, max_pages;
  uint64_t inverted, all_of, any_of, reported;
};

constexpr unsigned long kScan = _IOWR('f', 16, ScanArguments);

constexpr uint64_t kEntryPresent = uint64_t{1} << 63;
constexpr uint64_t kEntrySwapped = uint64_t{1} << 62;
constexpr uint64_t kEntryFile = uint64_t{1} << 61;

}  // namespace

bool PageMap::can_scan() const {
  const Address page = align_down(address_of(this), page_size());
  return scan({page, page + page_size()}, {.all_of = kPresent}, [](Range, uint64_t) {});
}

bool PageMap::scan(Range pages, const Query& query,
                   FunctionRef<void(Range, uint64_t)> visit) const {
  std::array<Run, 256> runs;
  while (!pages.empty()) {
    ScanArguments arguments{sizeof arguments,
                            query.flags,
                            pages.begin,
                            pages.end,
                            0,
                            address_of(runs.data()),
                            runs.size(),
                            0,
                            query.none_of,
                            query.all_of | query.none_of,
                            query.any_of,
                            query.reported};
    const long count = syscall(SYS_ioctl, file_.descriptor(), kScan, &arguments);
    if (failed(count) || arguments.walk_end <= pages.begin) return false;
    for (long index = 0; index < count; ++index) {
      visit({runs[index].begin, runs[index].end}, runs[index].categories);
    }
    pages.begin = arguments.walk_end;
  }
  return true;
}

bool PageMap::for_each_private_run(Range pages, bool by_scan,
                                   FunctionRef<void(Range, bool)> visit) const {
  if (by_scan) {
    const Query query{
        .none_of = kFile | kZeroPage, .any_of = kPresent | kSwapped, .reported = kPresent};
    return scan(pages, query, [&](Range run, uint64_t present) { visit(run, present != 0); });
  }
  std::array<uint64_t, 2048> entries;
  const size_t page = page_size();
  Range run;
  bool run_present = false;
  for (Address start = pages.begin; start < pages.end; start += entries.size() * page) {
    const size_t count = std::min(entries.size(), (pages.end - start) / page);
    const long got =
        syscall(SYS_pread64, file_.descriptor(), &entries, count * 8, start / page * 8);
    if (got != static_cast<long>(count * 8)) return false;
    for (size_t index = 0; index < count; ++index) {
      const uint64_t entry = entries[index];
      if ((entry & (kEntryPresent | kEntrySwapped)) == 0 || (entry & kEntryFile) != 0) continue;
      const Address here = start + index * page;
      const bool present = (entry & kEntryPresent) != 0;
      if (here != run.end || present != run_present) {
        if (!run.empty()) visit(run, run_present);
        run.begin = here;
        run_present = present;
      }
      run.end = here + page;
    }
  }
  if (!run.empty()) visit(run, run_present);
  return true;
}

}  // namespace msgc::os
