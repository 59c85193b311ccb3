#include "heap/huge_pages.h"

#include "os/clock.h"
#include "os/memory/pages.h"

namespace msgc::heap {

// Slots of less than a page count as touched once they are allocated, as they would be by the
// headers of glibc's malloc. Programs often fill them in later.
void HugePagePolicy::read_probe(const UnitSet& free_units) {
  const Span probe = std::exchange(probe_, {});
  const size_t used = probe.count - free_units.count(probe);
  if (used < kChunkUnits / 4) return;
  size_t in_small_slots = 0;
  for (size_t index = probe.first; index < probe.end(); ++index) {
    const ClassLayout layout = kLayouts[load_unit(tables.units[index]).size_class];
    if (layout.size == 0 || layout.size > os::page_size()) continue;
    const size_t free_slots = load_relaxed(tables.blocks[index].free_slots);
    in_small_slots += (layout.slots - std::min<size_t>(layout.slots, free_slots)) * layout.size;
  }
  size_t resident = 0;
  os::for_each_resident_run(probe.bytes(), [&](Range run) { resident += run.size(); });
  dense_ = 8 * std::max(resident, in_small_slots) >= 5 * used * kUnitSize;
}

bool StallGuard::forbids_huge_page(size_t units_in_use, uint64_t now) {
  constexpr size_t kLargeHeap = 128 * kMiB / kUnitSize;
  constexpr uint64_t kSlowGrowth = 20 * os::kMillisecond;  // for a chunk
  const bool grows_slowly = excess(now, load_relaxed(last_growth_)) > kSlowGrowth;
  store_relaxed(last_growth_, now);
  return grows_slowly && units_in_use >= kLargeHeap && load_relaxed(has_stalled_);
}

void StallGuard::note_fault(uint64_t start, uint64_t end) {
  constexpr uint64_t kStall = 3 * os::kMillisecond;
  if (end - start > kStall) store_relaxed(has_stalled_, true);
  store_relaxed(last_growth_, end);
}

size_t HugePagePolicy::choose(Span untouched, size_t units_in_use, const UnitSet& free_units) {
  if (probe_) read_probe(free_units);
  // What a wrong guess can waste grows with the heap.
  const size_t between_probes = std::clamp(units_in_use / 2, 8 * kChunkUnits, most_between_probes_);
  constexpr size_t kAtOnce = 4 * kChunkUnits;
  const size_t huge =
      dense_ && units_since_probe_ < between_probes ? std::min(untouched.count, kAtOnce) : 0;
  units_since_probe_ += huge;
  if (huge < untouched.count) {
    probe_ = chunk_at(untouched.first + huge + (untouched.count - huge - 1) / 2);
    units_since_probe_ = 0;
  }
  return huge;
}

}  // namespace msgc::heap
