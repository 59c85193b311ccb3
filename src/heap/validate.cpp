#include "heap/validate.h"

#include "heap/block.h"
#include "heap/sweep.h"
#include "heap/thread_heap.h"
#include "os/diagnostics.h"

namespace msgc::heap {
namespace {

void validate_bitmaps(const Block& block) {
  const ClassLayout layout = kLayouts[block.size_class];
  const MarkWord* const marks = marks_of(index_of(block));
  const NoteWord* const notes = notes_of(index_of(block));
  size_t allocated = 0;
  size_t unreachable = 0;
  size_t watched = 0;
  for (size_t word = 0; word < kBitmapWords; ++word) {
    const size_t slots = layout.slots - std::min<size_t>(layout.slots, 64 * word);
    MSGC_ASSERT(slots >= 64 || (marks[word].allocated | marks[word].marked) >> slots == 0);
    MSGC_ASSERT(word >= block.first_free_word || ~marks[word].allocated == 0);
    allocated += std::popcount(marks[word].allocated);
    unreachable += std::popcount(notes[word].unreachable);
    watched += std::popcount(notes[word].watched);
  }
  MSGC_ASSERT(allocated + block.free_slots == layout.slots);
  MSGC_ASSERT(unreachable == block.unreachable_slots && watched == block.watched_slots);
  MSGC_ASSERT(tables.fast_free_classes[index_of(block)] == 0 ||
              (is_swept(block) && unreachable + watched == 0));
}

// Returns the number of blocks on the heap's shelves.
size_t validate_shelves(const ThreadHeap& heap, uint32_t kinds) {
  size_t count = 0;
  for (; kinds != 0; kinds &= kinds - 1) {
    const size_t kind = std::countr_zero(kinds);
    for (size_t size_class = 0; size_class < kClassCount; ++size_class) {
      const auto check = [&](UnitIndex index, size_t place) {
        const Block& block = tables.blocks[index];
        MSGC_ASSERT(block.owner == (heap.has_shelves ? &heap : &shared_owners[size_class]));
        MSGC_ASSERT(block.place == place);
        MSGC_ASSERT(block.kind == kind && block.size_class == size_class);
        ++count;
      };
      const Shelf& shelf = heap.kinds[kind].shelves[size_class];
      if (shelf.current != 0) check(shelf.current, Block::kCurrent);
      for (size_t level = 0; level < kFullnessLevels; ++level) {
        UnitIndex previous = 0;
        for (UnitIndex index = shelf.lists[level]; index != 0; index = tables.blocks[index].next) {
          check(index, level);
          MSGC_ASSERT(tables.blocks[index].previous == previous);
          previous = index;
        }
      }
    }
  }
  return count;
}

}  // namespace

void validate() {
  const os::NoStop no_stop;
  size_t units = 0;
  size_t shelved = 0;
  for_each_block([&](const Block& block) {
    for (size_t unit = 0; unit < block.units; ++unit) {
      MSGC_ASSERT(tables.units[index_of(block) + unit].block == index_of(block));
    }
    validate_bitmaps(block);
    units += block.units;
    shelved += block.place != Block::kUnlisted ? 1 : 0;
  });
  MSGC_ASSERT(units * kUnitSize == pool_usage().in_use);

  size_t found = validate_shelves(shared_heap, UINT32_MAX);
  for_each_heap(
      [&](const ThreadHeap& heap) { found += validate_shelves(heap, heap.kinds_in_use); });
  MSGC_ASSERT(found == shelved);
}

}  // namespace msgc::heap
