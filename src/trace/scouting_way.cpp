#include "trace/scouting_way.h"

#include "collector/pause.h"
#include "collector/state.h"
#include "heap/census.h"
#include "heap/large.h"
#include "heap/object.h"
#include "os/memory/pages.h"
#include "roots/memory_reader.h"
#include "trace/marker_visitor.h"

namespace msgc::collector {
namespace {

size_t count_objects(heap::Unit unit) {
  size_t count = 0;
  for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word)
    count += std::popcount(load_relaxed(heap::marks_of(unit.block)[word].allocated));
  return count;
}

}  // namespace

std::string_view ScoutingWay::begin() {
  marker_ = marking_.helper_marker(kBackgroundMarker);
  if (marker_ == nullptr) return "no_helper_thread";
  has_roots_ = false;
  estimate_.reset();
  failure_ = {};
  return {};
}

void ScoutingWay::set_up_helper() {
  if (!os::take_own_descriptors()) failure_ = "no_own_descriptors";
}

void ScoutingWay::defer(Range pages, FunctionRef<void(Range)> scan_now) {
  if (!mappings_.push(pages)) scan_now(pages);
}

Way::Progress ScoutingWay::mark_in_pause(const Pause& pause) {
  heap::mark_cached_slots();
  mappings_.clear();
  marking_.begin_roots(this);
  const Skip skip = scan_roots(pause.world, marking_, pause.cycle);
  if (heap::protection_was_changed()) failure_ = "heap_protected";
  marking_.lead().publish_all();
  has_roots_ = true;
  return {.skip = skip};
}

void ScoutingWay::mark_beside(const Helper& helper) {
  if (!has_roots_) return count_old_objects();
  scan_mappings(helper);
  while (!helper.dismissed() && (marker_->has_work() || marker_->take_work())) marker_->step(true);
  if (!helper.dismissed()) conclude();
}

void ScoutingWay::count_old_objects() {
  const size_t units = heap::covered_bytes() / heap::kUnitSize;
  old_objects_.clear();
  if (!old_objects_.reserve(units)) {
    failure_ = "no_room_for_scouting";
    return;
  }
  for (size_t index = 0; index < units; ++index) {
    const heap::Unit unit = heap::load_unit(heap::tables.units[index]);
    (void)old_objects_.push(unit.block == index ? count_objects(unit) : 0);
  }
}

// The program may unmap the pages at any time, so the kernel copies them.
void ScoutingWay::scan_mappings(const Helper& helper) {
  constexpr size_t kStep = 8 * kMiB;
  MarkerVisitor visitor(*marker_);
  roots::MemoryReader reader(visitor);
  const auto scan = [&](Range run) {
    for (; !run.empty() && !helper.dismissed(); run.begin += kStep) {
      const Range part = run.intersect({run.begin, run.begin + kStep});
      reader.visit(part, kMappingOrigin);
      marking_.count_deferred_bytes(part.size());
    }
  };
  for (const Range pages : mappings_) os::for_each_data_run(pages, scan);
}

// An object that is newer than the pause need not have been reached, and is taken to be live.
void ScoutingWay::conclude() {
  heap::Census census;
  size_t unreached = 0;
  heap::for_each_block_entry([&](heap::Unit unit) {
    const size_t size = heap::slot_size(unit);
    const size_t objects = count_objects(unit);
    const size_t old = unit.block < old_objects_.size() ? old_objects_[unit.block] : 0;
    unreached += excess(std::min(old, objects), heap::count_marked_slots(unit)) * size;
    const bool pointer_free = unit.contents == heap::Contents::pointer_free;
    (pointer_free ? census.pointer_free_bytes : census.scanned_bytes) += objects * size;
  });
  if (state.pacer.is_worth_a_cycle(unreached, census.scanned_bytes + census.pointer_free_bytes)) {
    failure_ = kFoundGarbage;
    return;
  }
  census.unreachable_bytes = std::min(state.pacer.known_garbage(), census.scanned_bytes);
  census.scanned_bytes -= census.unreachable_bytes;
  estimate_ = census;
}

}  // namespace msgc::collector
