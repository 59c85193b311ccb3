#include "trace/strategies/dirty_pages.h"

#include "heap/block.h"
#include "heap/lookup.h"
#include "os/memory/pages.h"

namespace msgc::trace {
namespace {

// `bytes` lies in one unit.
void add_marked_slots(Range bytes, heap::Unit unit, os::RunJoiner& runs) {
  const heap::Object first = heap::slot_at(bytes.begin, unit);
  const size_t last = heap::slot_at(bytes.end - 1, unit).slot;
  const Address base = heap::address_of_unit(unit.block);
  for (size_t word = first.slot / 64; word <= last / 64; ++word) {
    const heap::MarkWord& bits = heap::marks_of(unit.block)[word];
    heap::for_each_run_of_bits(load_relaxed(bits.marked), [&](size_t slot, size_t count) {
      const Address begin = base + (64 * word + slot) * first.size;
      const Range run = bytes.intersect({begin, begin + count * first.size});
      if (!run.empty()) runs.add(run);
    });
  }
}

void for_each_unit(Range bytes, auto&& visit) {
  for (Address next = bytes.begin; next < bytes.end;) {
    const Address end = std::min(align_up(next + 1, heap::kUnitSize), bytes.end);
    const heap::Unit unit = heap::unit_at(next);
    if (unit.block != 0 && unit.contents == heap::Contents::pointers) visit(Range{next, end}, unit);
    next = end;
  }
}

}  // namespace

size_t push_marked_objects(Range pages, Marker& marker) {
  size_t pushed = 0;
  const auto push = [&](Range run) {
    marker.push(run);
    pushed += run.size();
  };
  {
    // An unaligned pointer may straddle the edge of a page.
    os::RunJoiner runs(push);
    for_each_unit({pages.begin - heap::kGranule, pages.end + heap::kGranule},
                  [&](Range bytes, heap::Unit unit) { add_marked_slots(bytes, unit, runs); });
  }
  return pushed;
}

void for_each_run_to_protect(Range part, FunctionRef<void(Range)> visit) {
  os::RunJoiner runs(visit);
  for_each_unit(part, [&](Range bytes, heap::Unit unit) {
    if (load_relaxed(heap::tables.blocks[unit.block].place) != heap::Block::kCurrent)
      runs.add(bytes);
  });
}

void push_marked_custom_objects(Marker& marker) {
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (unit.contents != heap::Contents::custom) return;
    heap::for_each_object_in(unit, [&](const heap::Object& object) {
      if (heap::is_marked(object)) marker.push_custom(object.begin);
    });
  });
}

}  // namespace msgc::trace
