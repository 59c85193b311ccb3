#include "trace/strategies/snapshot.h"

#include <sys/mman.h>

#include "heap/extent.h"
#include "heap/large.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/diagnostics.h"
#include "os/limits/limits.h"
#include "os/options/options.h"
#include "roots/inherited.h"
#include "roots/memory_reader.h"

namespace msgc::trace {
namespace {

// The copy is ended when less memory than this is left. The program cannot copy that much between
// two looks.
constexpr size_t kLeastRoom = 64 * kMiB;
constexpr uint64_t kBetweenLooks = 4 * os::kMillisecond;

bool has_room(size_t bytes) { return os::available_memory().value_or(SIZE_MAX) >= bytes; }

void for_each_word(heap::Unit unit, auto&& visit) {
  for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word)
    visit(word, heap::marks_of(unit.block)[word]);
}

}  // namespace

// What the copy reports, in the memory that it shares.
class Snapshot::Findings {
 public:
  struct Summary {
    std::atomic<bool> complete;
    size_t scanned_bytes;
    size_t marked_bytes;
    size_t untouched_bytes;
    uint64_t cpu_time;
  };
  // Only the bitmaps of blocks with garbage are touched.
  enum class Verdict : uint8_t { no_block, all_live, some_garbage };

  static size_t size_for(size_t units) { return bitmaps_offset(units) + units * kBitmapBytes; }
  Findings(const os::SharedMemory& memory, size_t units)
      : start_(memory.bytes().begin), units_(units) {}

  Summary& summary() const { return *pointer_to<Summary>(start_); }
  Verdict verdict(size_t block) const {
    return block < units_ ? verdicts()[block] : Verdict::no_block;
  }
  uint64_t garbage(size_t block, size_t word) const {
    return verdict(block) == Verdict::some_garbage ? bitmap(block)[word] : 0;
  }

  void record(heap::Unit unit) const {
    verdicts()[unit.block] = Verdict::all_live;
    for_each_word(unit, [&](size_t word, const heap::MarkWord& bits) {
      summary().marked_bytes += std::popcount(bits.allocated & bits.marked) * heap::slot_size(unit);
      if ((bits.allocated & ~bits.marked) == 0) return;
      verdicts()[unit.block] = Verdict::some_garbage;
      bitmap(unit.block)[word] = bits.allocated & ~bits.marked;
    });
  }

 private:
  static constexpr size_t kBitmapBytes = heap::kBitmapWords * sizeof(uint64_t);
  static size_t bitmaps_offset(size_t units) { return align_up(sizeof(Summary) + units, 64); }
  Verdict* verdicts() const { return pointer_to<Verdict>(start_ + sizeof(Summary)); }
  uint64_t* bitmap(size_t block) const {
    return pointer_to<uint64_t>(start_ + bitmaps_offset(units_) + block * kBitmapBytes);
  }

  Address start_;
  size_t units_;
};

void Snapshot::begin() {
  step_ = Step::preparing;
  failure_ = {};
  extra_cpu_time_ = 0;
}

void Snapshot::mark_beside(const os::Worker& worker) {
  if (step_ == Step::preparing) prepare();
  if (step_ == Step::marking) await_copy(worker);
}

void Snapshot::prepare() {
  step_ = Step::prepared;
  uninherited_.clear();
  bool listed = true;
  listed &=
      roots::for_each_uninherited_range([&](Range range) { listed &= uninherited_.push(range); });
  if (!listed || !copy_.prepare()) failure_ = "no_snapshot";
  if (!has_room(2 * kLeastRoom)) failure_ = "no_room_for_snapshot";
  const os::PageMap page_map;
  heap::for_each_mapped_range([&](Range range) { huge_runs_.remember(page_map, range); });
}

void Snapshot::defer(Range pages, FunctionRef<void(Range)> scan_now) {
  const Range* const next = os::first_after(uninherited_, pages.begin);
  if ((next != uninherited_.end() && next->overlaps(pages)) || !deferred_.push(pages))
    scan_now(pages);
}

Strategy::Progress Snapshot::mark_in_pause(const Pause& pause) {
  if (step_ == Step::prepared) return take_snapshot(pause);
  const Findings findings(*shared_, units_);
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (findings.verdict(unit.block) == Findings::Verdict::no_block)
      for_each_word(unit, [](size_t, heap::MarkWord& bits) { bits.marked = ~uint64_t{0}; });
  });
  return {.complete = true,
          .cached_bytes = cached_bytes_,
          .reached_bytes = excess(findings.summary().marked_bytes, cached_bytes_)};
}

Strategy::Progress Snapshot::take_snapshot(const Pause& pause) {
  cached_bytes_ = heap::mark_cached_slots();
  deferred_.clear();
  marking_.begin_roots(this);
  const Skip skip = pause.scan_roots();
  if (skip != Skip::none) return {.skip = skip};
  if (heap::protection_was_changed()) failure_ = "heap_protected";
  if (pause.can_revive) failure_ = "weak_references";
  if (roots::has_fault_handler()) failure_ = "no_snapshot";
  if (!failure_.empty()) return {};

  units_ = heap::covered_bytes() / heap::kUnitSize;
  const Range shared = shared_.emplace(Findings::size_for(units_)).bytes();
  Findings findings(*shared_, units_);
  if (shared.empty() || !copy_.start(shared, [&] { mark_in_copy(findings); })) {
    failure_ = "no_snapshot";
    return {};
  }
  os::syscall(SYS_madvise, shared.begin, shared.size(), MADV_DONTFORK);
  step_ = Step::marking;
  if_verifying([&] {
    // These marks stay, for await_copy to compare with the copy's.
    marking_.begin_roots(nullptr);
    pause.scan_roots();
    marking_.drain();
  });
  marking_.end();
  return {};
}

void Snapshot::mark_in_copy(Findings& findings) {
  const size_t before = marking_.root_bytes();
  if (!roots::scan_inherited({deferred_.begin(), deferred_.size()}, marking_)) return;
  marking_.use_markers(1);  // the other cores are the program's
  marking_.drain();
  heap::for_each_block_entry([&](heap::Unit unit) { findings.record(unit); });
  findings.summary().scanned_bytes = marking_.root_bytes() - before;
  findings.summary().untouched_bytes = marking_.job().untouched_bytes;
  findings.summary().cpu_time = os::process_cpu_time();
  findings.summary().complete = true;
}

void Snapshot::await_copy(const os::Worker& worker) {
  const Findings findings(*shared_, units_);
  while (!findings.summary().complete && copy_.is_running()) {
    if (worker.cancelled()) return;
    if (!has_room(kLeastRoom)) {
      failure_ = "no_room_for_snapshot";
      return;
    }
    worker.rest(worker.wake_count(), kBetweenLooks);
  }
  if (!findings.summary().complete) {
    failure_ = "snapshot_lost";
    return;
  }
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (findings.verdict(unit.block) == Findings::Verdict::no_block) return;
    for_each_word(unit, [&](size_t word, heap::MarkWord& bits) {
      const uint64_t garbage = findings.garbage(unit.block, word);
      if ((garbage & bits.marked) != 0) os::fatal("marking in a snapshot missed a block");
      store_relaxed(bits.marked, ~garbage);
    });
  });
  if (!os::options().verify) marking_.count_deferred_bytes(findings.summary().scanned_bytes);
  marking_.job().untouched_bytes = findings.summary().untouched_bytes;
  extra_cpu_time_ = findings.summary().cpu_time;
  step_ = Step::marked;
}

void Snapshot::let_go() {
  copy_.end();
  shared_.reset();
}

void Snapshot::tidy_up(const os::Worker& worker) {
  huge_runs_.restore(os::PageMap(), [&] { return worker.cancelled(); });
}

}  // namespace msgc::trace
