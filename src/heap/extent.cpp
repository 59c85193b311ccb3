#include "heap/extent.h"

#include "heap/huge_pages.h"

namespace msgc::heap {
namespace {

constexpr size_t kMaxGaps = 1024;

// Stretches that were stepped over. They are added to, never moved, so markers may read them.
constinit std::array<Span, kMaxGaps> gaps{};
constinit std::atomic<size_t> gap_count{0};

os::Region& heap_region() { return os::region(os::RegionName::heap); }

os::Region::Growth try_growing(size_t units) {
  const size_t old_size = heap_region().size();
  const size_t size = old_size + units * kUnitSize;
  // The heap comes first: it is what the system refuses if a request is absurd.
  const os::Region::Growth growth = heap_region().grow_to(size);
  if (growth != os::Region::Growth::done || cover_with_tables(size)) return growth;
  heap_region().shrink_to(old_size);
  return os::Region::Growth::refused;
}

bool step_over_chunk() {
  const Span chunk{mapped_units(), kChunkUnits};
  const bool joins = gap_count != 0 && gaps[gap_count - 1].end() == chunk.first;
  if ((!joins && gap_count == kMaxGaps) || !cover_with_tables(chunk.end() * kUnitSize))
    return false;
  for (size_t unit = chunk.first; unit < chunk.end(); ++unit) {
    store_unit(unit, {0, 0, 0, Contents::pointers, true});
  }
  if (joins) {
    gaps[gap_count - 1].count += chunk.count;
  } else {
    gaps[gap_count] = chunk;
    ++gap_count;
  }
  heap_region().skip(os::kHugePageSize);
  return true;
}

}  // namespace

size_t mapped_units() { return heap_region().size() / kUnitSize; }

Span grow_extent(size_t units) {
  using Growth = os::Region::Growth;
  const size_t least = align_up(units, kChunkUnits);
  // A small program stays small, since mlockall counts what is mapped.
  const size_t step = std::max(mapped_units() / 8, std::min(mapped_units(), 4 * kChunkUnits));
  const size_t ample = align_up(std::max(units, step), kChunkUnits);
  for (;;) {
    const size_t top = mapped_units();
    if (ample > least && try_growing(ample) == Growth::done) return {top, ample};
    const Growth growth = try_growing(least);
    if (growth == Growth::done) return {top, least};
    if (growth == Growth::refused || !step_over_chunk()) return {};
  }
}

bool shrink_extent(size_t unit) {
  heap_region().shrink_to(unit * kUnitSize);
  return mapped_units() == unit;
}

void for_each_mapped_range(FunctionRef<void(Range)> visit) {
  Address begin = tables.base;
  for (size_t index = 0; index < gap_count; ++index) {
    const Range gap = gaps[index].bytes();
    if (begin < gap.begin) visit({begin, gap.begin});
    begin = gap.end;
  }
  if (const Range last{begin, address_of_unit(mapped_units())}; !last.empty()) visit(last);
}

size_t mapped_bytes() {
  size_t total = 0;
  for_each_mapped_range([&](Range range) { total += range.size(); });
  return total;
}

}  // namespace msgc::heap
