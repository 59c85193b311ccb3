// When to back the heap with huge pages.
//
// A huge page is several times cheaper to fault in than its small pages, but wasted on memory that
// the program leaves untouched. So some stretches of the heap are left in small pages, as probes,
// and huge pages are used only while the latest probe turns out to be well filled.
#pragma once

#include "heap/unit_set.h"

namespace msgc::heap {

// The units of one huge page.
inline constexpr size_t kChunkUnits = os::kHugePageSize / kUnitSize;

constexpr Span chunk_at(size_t unit) { return {align_down(unit, kChunkUnits), kChunkUnits}; }

// On some virtual machines, one huge page takes many milliseconds to fault in. A program that fills
// memory in bulk still gains by it, but to a large service that grows slowly it is a stall.
class StallGuard {
 public:
  // Asked each time that a chunk is about to be used for the first time.
  bool forbids_huge_page(size_t units_in_use, uint64_t now);
  // Needs no lock.
  void note_fault(uint64_t start, uint64_t end);

 private:
  uint64_t last_growth_ = 0;
  bool has_stalled_ = false;
};

class HugePagePolicy {
 public:
  explicit constexpr HugePagePolicy(size_t most_between_probes)
      : most_between_probes_(most_between_probes) {}

  // `untouched` are whole chunks that are about to be used for the first time. Returns how many
  // units at their start to make huge.
  size_t choose(Span untouched, size_t units_in_use, const UnitSet& free_units);

 private:
  void read_probe(const UnitSet& free_units);

  size_t most_between_probes_;
  Span probe_;
  size_t units_since_probe_ = 0;
  bool dense_ = false;
};

}  // namespace msgc::heap
