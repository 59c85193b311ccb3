#include "heap/sweep.h"

#include <cstring>

#include "heap/large.h"
#include "heap/shelf.h"
#include "heap/thread_heap.h"
#include "os/diagnostics.h"
#include "os/pages.h"

namespace msgc::heap {

constinit std::atomic<uint32_t> current_epoch{0};
constinit std::atomic<uint32_t> marking_epoch{UINT32_MAX};

namespace {

constinit SweepRules rules;
constinit std::atomic<bool> stopped_for_good{false};
// Of the blocks that were swept before the census reached them.
constinit os::InnerLock early_lock;
constinit Census early_census;

struct SlotCounts {
  size_t live = 0;
  size_t reclaimed = 0;
  size_t kept = 0;
};

// Calls visit(word, live, reclaimed, kept) with the fate of the slots in each word.
MSGC_INLINE SlotCounts judge(const Block& block, auto&& visit) {
  const MarkWord* const marks = marks_of(index_of(block));
  const NoteWord* const notes = notes_of(index_of(block));
  const bool reclaims = rules.reclaims && !reclaiming_was_stopped();
  const bool by_notes = reclaims && rules.with_grace && block.unreachable_slots != 0;
  const uint64_t doomed = reclaims && !rules.with_grace ? ~uint64_t{0} : 0;
  const uint64_t immortal = kind_traits[block.kind].uncollectable ? ~uint64_t{0} : 0;
  SlotCounts counts;
  for (size_t word = 0, words = kLayouts[block.size_class].bitmap_words(); word < words; ++word) {
    const uint64_t live = marks[word].allocated & (marks[word].marked | immortal);
    const uint64_t dead = marks[word].allocated ^ live;
    const uint64_t reclaimed = dead & (!by_notes           ? doomed
                                       : rules.by_verdicts ? doomed_by_verdict(notes[word])
                                                           : notes[word].unreachable);
    counts.live += std::popcount(live);
    counts.reclaimed += std::popcount(reclaimed);
    counts.kept += std::popcount(dead ^ reclaimed);
    visit(word, live, reclaimed, dead ^ reclaimed);
  }
  return counts;
}

void add_to(Census& census, Block& block, const SlotCounts& counts) {
  const size_t size = slot_bytes(block, 0, 1).size();
  const bool pointer_free = kind_traits[block.kind].contents == Contents::pointer_free;
  (pointer_free ? census.pointer_free_bytes : census.scanned_bytes) += counts.live * size;
  census.reclaimed_bytes += counts.reclaimed * size;
  census.unreachable_bytes += counts.kept * size;
  block.counted_epoch = sweep_epoch();
}

void overwrite(const Block& block, size_t word, uint64_t slots) {
  constexpr int kPattern = 0xdb;
  constexpr size_t kReleaseFrom = 4 * kMiB;  // writing would bring in pages that were never used
  for_each_run_of_bits(slots, [&](size_t first, size_t count) {
    const Range bytes = slot_bytes(block, 64 * word + first, count);
    if (bytes.size() < kReleaseFrom || !os::release_pages(bytes)) {
      std::memset(pointer_to(bytes.begin), kPattern, bytes.size());
    }
  });
}

void count_as_free(Block& block, size_t reclaimed_slots) {
  block.free_slots += reclaimed_slots;
  block.first_free_word = block.quiet_passes = 0;
  block.zeroed = false;
  block.holds_garbage = block.lost_slots = true;
}

void count_and_shelve(Block& block, Census& census) {
  const bool small = block.size_class != kLargeClass;
  const bool owner_is_idle = block.owner.load(std::memory_order_relaxed)->idle;
  SlotCounts counts;
  if (!is_swept(block)) {
    counts = judge(block, [](size_t, uint64_t, uint64_t, uint64_t) {});
    add_to(census, block, counts);
    if (counts.live + counts.kept == 0 && !rules.overwrites) {
      unshelve(block);
      return destroy_block(block, Leftovers::garbage);
    }
    if (small && counts.reclaimed != 0 && !rules.overwrites) {
      return share_block(block, block.free_slots + counts.reclaimed);
    }
    // With no slot to free, what remains of a sweep is cheapest while the marks are in the cache.
    sweep(block);
  }
  if (block.free_slots == kLayouts[block.size_class].slots && block.place != Block::kCurrent) {
    unshelve(block);
    destroy_block(block, Leftovers::garbage);
  } else if (small && block.free_slots != 0 && (owner_is_idle || counts.reclaimed != 0)) {
    share_block(block, block.free_slots);
  } else if (small && block.free_slots >= block.reshelve_at) {
    reshelve(block);
  }
}

}  // namespace

void sweep(Block& block) {
  MSGC_ASSERT(block.owner.load()->lock.held() && !is_swept(block));
  MarkWord* const marks = marks_of(index_of(block));
  NoteWord* const notes = notes_of(index_of(block));
  const bool has_notes = block.unreachable_slots + block.watched_slots != 0;
  size_t unwatched = 0;
  const SlotCounts counts =
      judge(block, [&](size_t word, uint64_t live, uint64_t reclaimed, uint64_t kept) {
        if (rules.overwrites) [[unlikely]]
          overwrite(block, word, reclaimed);
        if (has_notes || kept != 0) {
          unwatched += std::popcount(notes[word].watched & reclaimed);
          store_relaxed(notes[word].watched, notes[word].watched & ~reclaimed);
          store_relaxed(notes[word].unreachable, kept);
          store_relaxed(notes[word].examined, notes[word].examined & kept);
          store_relaxed(notes[word].forsaken, notes[word].forsaken & kept);
        }
        store_relaxed(marks[word].allocated, live | kept);
        store_relaxed(marks[word].marked, 0);
      });
  block.watched_slots -= unwatched;
  block.unreachable_slots = counts.kept;
  block.lost_slots = false;
  if (counts.reclaimed != 0) count_as_free(block, counts.reclaimed);
  if (block.counted_epoch != sweep_epoch()) {
    const os::Guard guard(early_lock);
    add_to(early_census, block, counts);
  }
  block.swept_epoch.store(sweep_epoch(), std::memory_order_release);
  update_fast_free(block);
}

void mark_new_slots_until_sweep() { marking_epoch = sweep_epoch(); }

void start_sweep(SweepRules new_rules) {
  // The epochs wrap around, and must not come upon an old value.
  if (!marks_new_slots()) marking_epoch = sweep_epoch() - 1;
  rules = new_rules;
  early_census = {};
  ++current_epoch;
  std::fill_n(tables.fast_free_classes, covered_bytes() / kUnitSize, 0);
}

Census count_marked() {
  Census census;
  for_each_block_entry([&](Unit unit) {
    const MarkWord* const marks = marks_of(unit.block);
    size_t slots = 0;
    for (size_t word = 0; word < kLayouts[unit.size_class].bitmap_words(); ++word) {
      slots += std::popcount(marks[word].allocated & marks[word].marked);
    }
    const bool pointer_free = unit.contents == Contents::pointer_free;
    (pointer_free ? census.pointer_free_bytes : census.scanned_bytes) += slots * slot_size(unit);
  });
  return census;
}

Census take_census() {
  Census census;
  for_each_block([&](Block& block) { count_and_shelve(block, census); });
  const os::Guard guard(early_lock);
  census.scanned_bytes += early_census.scanned_bytes;
  census.pointer_free_bytes += early_census.pointer_free_bytes;
  census.reclaimed_bytes += early_census.reclaimed_bytes;
  census.unreachable_bytes += early_census.unreachable_bytes;
  return census;
}

void finish_sweep() {
  for_each_block_entry([](Unit unit) {
    Block& block = tables.blocks[unit.block];
    if (OwnerLock lock; !is_swept(block) && lock.acquire(block)) ensure_swept(block);
  });
}

size_t reclaim_noted_slots(Block& block, FunctionRef<uint64_t(size_t)> choose) {
  MSGC_ASSERT(block.owner.load()->lock.held() && is_swept(block));
  MarkWord* const marks = marks_of(index_of(block));
  NoteWord* const notes = notes_of(index_of(block));
  size_t count = 0;
  for (size_t word = 0; word < kLayouts[block.size_class].bitmap_words(); ++word) {
    const uint64_t slots = choose(word);
    if (slots == 0) continue;
    MSGC_ASSERT((slots & (~notes[word].unreachable | notes[word].watched)) == 0);
    count += std::popcount(slots);
    store_relaxed(notes[word].unreachable, notes[word].unreachable & ~slots);
    store_relaxed(notes[word].examined, notes[word].examined & ~slots);
    store_relaxed(notes[word].forsaken, notes[word].forsaken & ~slots);
    store_relaxed(marks[word].allocated, marks[word].allocated & ~slots);
  }
  if (count == 0) return 0;
  const size_t bytes = slot_bytes(block, 0, count).size();
  count_as_free(block, count);
  block.unreachable_slots -= count;
  if (block.free_slots == kLayouts[block.size_class].slots) {
    unshelve(block);
    destroy_block(block, Leftovers::garbage);
  } else {
    share_block(block, block.free_slots);
  }
  return bytes;
}

void clear_marks() {
  for_each_block([](Block& block) {
    if (!is_swept(block)) return;
    MarkWord* const marks = marks_of(index_of(block));
    for (size_t word = 0; word < kLayouts[block.size_class].bitmap_words(); ++word) {
      if (marks[word].marked != 0) store_relaxed(marks[word].marked, 0);
    }
  });
}

bool stop_reclaiming() { return !stopped_for_good.exchange(true); }
bool reclaiming_was_stopped() { return stopped_for_good.load(std::memory_order_relaxed); }

}  // namespace msgc::heap
