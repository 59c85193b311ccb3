#include "trace/strategies/scouting.h"

#include "heap/census.h"
#include "heap/large.h"
#include "heap/object.h"
#include "os/memory/pages.h"
#include "roots/memory_reader.h"

namespace msgc::trace {
namespace {

// Hands the worker's marker the bytes that the kernel has copied out of the program's mappings.
class MarkerVisitor final : public roots::Visitor {
 public:
  explicit MarkerVisitor(Marker& marker) : marker_(marker) {}
  void visit(Range bytes, const roots::Origin& /*origin*/) override { marker_.scan(bytes, false); }

 private:
  Marker& marker_;
};

size_t count_objects(heap::Unit unit) {
  size_t count = 0;
  for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word)
    count += std::popcount(load_relaxed(heap::marks_of(unit.block)[word].allocated));
  return count;
}

}  // namespace

void Scouting::begin() {
  marker_ = marking_.worker_marker(kBackgroundMarker);
  has_roots_ = false;
  estimate_.reset();
  failure_ = marker_ == nullptr ? kNoWorker : "";
}

void Scouting::defer(Range pages, FunctionRef<void(Range)> scan_now) {
  if (!mappings_.push(pages)) scan_now(pages);
}

Strategy::Progress Scouting::mark_in_pause(const Pause& pause) {
  heap::mark_cached_slots();
  mappings_.clear();
  marking_.begin_roots(this);
  const Skip skip = pause.scan_roots();
  if (heap::protection_was_changed()) failure_ = "heap_protected";
  marking_.lead().publish_all();
  has_roots_ = true;
  return {.skip = skip};
}

void Scouting::mark_beside(const os::Worker& worker) {
  if (!has_roots_) return count_old_objects();
  scan_mappings(worker);
  while (!worker.cancelled() && (marker_->has_work() || marker_->take_work())) marker_->step(true);
  if (!worker.cancelled()) conclude();
}

void Scouting::count_old_objects() {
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
void Scouting::scan_mappings(const os::Worker& worker) {
  constexpr size_t kStep = 8 * kMiB;
  MarkerVisitor visitor(*marker_);
  roots::MemoryReader reader(visitor);
  const auto scan = [&](Range run) {
    for (; !run.empty() && !worker.cancelled(); run.begin += kStep) {
      const Range part = run.intersect({run.begin, run.begin + kStep});
      reader.visit(part, {.kind = roots::Origin::Kind::mapping, .name = {}});
      marking_.count_deferred_bytes(part.size());
    }
  };
  for (const Range pages : mappings_) os::for_each_data_run(pages, scan);
}

// An object that is newer than the pause need not have been reached, and is taken to be live.
void Scouting::conclude() {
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
  estimate_ = {census, unreached};
}

}  // namespace msgc::trace
