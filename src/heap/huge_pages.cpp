#include "heap/huge_pages.h"

#include "os/pages.h"

namespace msgc::heap {

void HugePagePolicy::read_probe(const UnitSet& free_units) {
  const size_t used = probe_.count - free_units.count(probe_);
  if (used >= kChunkUnits / 4) {
    size_t resident = 0;
    os::for_each_resident_run(probe_.bytes(), [&](Range run) { resident += run.size(); });
    dense_ = 8 * resident >= 5 * used * kUnitSize;
  }
  probe_ = {};
}

size_t HugePagePolicy::choose(Span untouched, size_t units_in_use, const UnitSet& free_units) {
  if (probe_) read_probe(free_units);
  // What a wrong guess can waste grows with the heap.
  const size_t between_probes = std::clamp(units_in_use / 2, 8 * kChunkUnits, 128 * kChunkUnits);
  const size_t at_once = align_down(std::max(4 * kChunkUnits, units_in_use / 4), kChunkUnits);
  const size_t huge =
      dense_ && units_since_probe_ < between_probes ? std::min(untouched.count, at_once) : 0;
  units_since_probe_ += huge;
  if (huge < untouched.count) {
    probe_ = chunk_at(untouched.first + huge + (untouched.count - huge - 1) / 2);
    units_since_probe_ = 0;
  }
  return huge;
}

}  // namespace msgc::heap
