#include "heap/census.h"

#include <span>

#include "heap/shelf.h"
#include "os/diagnostics.h"

namespace msgc::heap {
namespace {

void count_and_shelve(Block& block, Census& census) {
  const bool small = block.size_class != kLargeClass;
  const bool owner_is_idle = block.owner.load(std::memory_order_relaxed)->idle;
  SlotCounts counts;
  if (!is_swept(block)) {
    counts = count_unswept(block, census);
    if (counts.live + counts.kept == 0 && !sweep_overwrites()) {
      unshelve(block);
      return destroy_block(block, Leftovers::garbage);
    }
    if (small && counts.reclaimed != 0 && !sweep_overwrites()) {
      return share_block(block, block.free_slots + counts.reclaimed);
    }
    // With no slot to free, what remains of a sweep is cheapest while the marks are in the cache.
    sweep(block);
  }
  if (is_empty(block) && block.place != Block::kCurrent) {
    unshelve(block);
    destroy_block(block, Leftovers::garbage);
  } else if (small && block.free_slots != 0 && (owner_is_idle || counts.reclaimed != 0)) {
    share_block(block, block.free_slots);
  } else if (small && block.free_slots >= block.reshelve_at) {
    reshelve(block);
  }
}

}  // namespace

size_t count_marked_slots(Unit unit) {
  size_t slots = 0;
  for (const MarkWord& bits :
       std::span(marks_of(unit.block), kLayouts[unit.size_class].bitmap_words()))
    slots += std::popcount(load_relaxed(bits.allocated) & load_relaxed(bits.marked));
  return slots;
}

Census count_marked() {
  Census census;
  for_each_block_entry([&](Unit unit) {
    const size_t slots = count_marked_slots(unit);
    const bool pointer_free = unit.contents == Contents::pointer_free;
    (pointer_free ? census.pointer_free_bytes : census.scanned_bytes) += slots * slot_size(unit);
  });
  return census;
}

Census take_census() {
  forget_spared_blocks();
  Census census;
  for_each_block([&](Block& block) { count_and_shelve(block, census); });
  const Census early = count_of_early_sweeps();
  census.scanned_bytes += early.scanned_bytes;
  census.pointer_free_bytes += early.pointer_free_bytes;
  census.reclaimed_bytes += early.reclaimed_bytes;
  census.unreachable_bytes += early.unreachable_bytes;
  return census;
}

void finish_sweep() {
  for_each_block_entry([](Unit unit) {
    Block& block = tables.blocks[unit.block];
    if (!is_swept(block)) visit_in_passing(block, ensure_swept);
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
  if (is_empty(block)) {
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

}  // namespace msgc::heap
