#include "roots/running.h"

#include <sys/mman.h>

#include "heap/tables.h"
#include "os/files/descriptors.h"
#include "os/memory/array.h"
#include "os/memory/pages.h"
#include "os/memory/zone.h"
#include "roots/mapping_scanner.h"

namespace msgc::roots {
namespace {

bool has_nothing_live(heap::Unit unit) {
  if (unit.block == 0) return !unit.foreign;
  const heap::Block& block = heap::tables.blocks[unit.block];
  const size_t lost = load_relaxed(block.unreachable_slots);
  return lost != 0 &&
         lost + load_relaxed(block.free_slots) == heap::kLayouts[unit.size_class].slots;
}

class RunningProcess : Pinned {
 public:
  RunningProcess(Visitor& visitor, FunctionRef<bool()> gives_up)
      : reader_(visitor), gives_up_(gives_up) {}

  // A table that grows may move to a mapping of its own behind our back, so a second round reads
  // the mappings that are new.
  bool read() {
    const Range tables{os::metadata_regions().front().begin(),
                       os::region(os::RegionName::heap).begin()};
    complete_ = done_.push(os::library_image()) && done_.push(tables);
    for (int round = 0; round < 2 && complete_; ++round) {
      std::ranges::sort(done_, {}, &Range::begin);
      const size_t known = done_.size();
      const auto read_new_parts = [&](const os::Mapping& mapping) {
        Range rest = mapping.range;
        const auto first = std::ranges::upper_bound(done_.begin(), done_.begin() + known,
                                                    rest.begin, {}, &Range::end);
        for (size_t next = first - done_.begin(); next < known && done_[next].overlaps(rest);
             ++next) {
          read_part(mapping, {rest.begin, done_[next].begin});
          rest.begin = done_[next].end;
        }
        read_part(mapping, rest);
      };
      complete_ &= os::for_each_mapping(!can_list_pages_, read_new_parts) == 0;
    }
    return complete_;
  }

 private:
  void read_part(const os::Mapping& mapping, Range part) {
    constexpr size_t kMostReadBlindly = kGiB;
    part = {align_up(part.begin, os::page_size()), align_down(part.end, os::page_size())};
    if (part.empty() || !complete_ || (mapping.protection & PROT_READ) == 0) return;
    if (!mapping.name.empty() && is_device_or_kernel(mapping)) return;
    complete_ = done_.push(part);
    const bool is_writable = (mapping.protection & PROT_WRITE) != 0;
    const auto read_run = [&](Range run) { read_pages(run); };
    if (mapping.shared) {
      if (!is_writable && !is_shared_memory(mapping)) return;
      if (os::for_each_cached_run(part, read_run)) return;
    } else {
      if (read_private_pages(part)) return;
      if (mapping.has_file && !is_writable) return;
      if (os::for_each_data_run(part, read_run)) return;
      if (!can_list_pages_ && mapping.details.private_bytes + mapping.details.swapped_bytes == 0)
        return;
    }
    complete_ &= part.size() <= kMostReadBlindly;
    read_pages(part);
  }

  bool read_private_pages(Range pages) {
    using os::PageMap;
    if (can_scan_) {
      return page_map_.scan(pages,
                            {.none_of = PageMap::kFile | PageMap::kZeroPage,
                             .any_of = PageMap::kPresent | PageMap::kSwapped},
                            [&](Range run, uint64_t) { read_pages(run); });
    }
    return has_page_map_ &&
           page_map_.for_each_private_run(pages, [&](Range run, bool) { read_pages(run); });
  }

  void read_pages(Range pages) {
    for (Range step; complete_ && !pages.empty(); pages.begin = step.end) {
      step = {pages.begin, std::min(pages.end, align_up(pages.begin + 1, heap::kUnitSize))};
      if (has_nothing_live(heap::unit_at(step.begin))) continue;
      complete_ = !gives_up_() && reader_.visit(step, {.kind = Origin::Kind::mapping, .name = {}});
    }
  }

  MemoryReader reader_;
  const FunctionRef<bool()> gives_up_;
  const os::PageMap page_map_;
  const bool has_page_map_ = page_map_.ok();
  const bool can_scan_ = page_map_.can_scan();
  const bool can_list_pages_ = has_page_map_ || os::can_list_cached_pages();
  os::ScopedArray<Range> done_;  // what has been read, and what is ours
  bool complete_ = true;
};

}  // namespace

bool read_running_process(Visitor& visitor, FunctionRef<bool()> gives_up) {
  bool complete = false;
  os::with_descriptors_at_length([&] { complete = RunningProcess(visitor, gives_up).read(); });
  return complete;
}

}  // namespace msgc::roots
