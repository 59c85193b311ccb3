#include "heap/shelf.h"

#include "heap/sweep.h"
#include "os/diagnostics.h"

namespace msgc::heap {
namespace {

Shelf& shelf_of(Owner& owner, Kind kind, SizeClass size_class) {
  ThreadHeap& heap = owner.has_shelves ? static_cast<ThreadHeap&>(owner) : shared_heap;
  return heap.kinds[kind].shelves[size_class];
}

Shelf& shelf_of(const Block& block) {
  return shelf_of(*block.owner.load(std::memory_order_relaxed), block.kind, block.size_class);
}

// A block with fewer free slots is not worth a refill.
size_t fewest_listed(size_t slots) { return slots / 32 + 1; }

void shelve(Block& block, size_t free_slots) {
  MSGC_ASSERT(block.place == Block::kUnlisted);
  const size_t slots = kLayouts[block.size_class].slots;
  block.reshelve_at = fewest_listed(slots);
  if (free_slots < block.reshelve_at) return;
  block.place = free_slots * kFullnessLevels / (slots + 1);
  const size_t next_level =
      ((block.place + size_t{1}) * (slots + 1) + kFullnessLevels - 1) / kFullnessLevels;
  block.reshelve_at = std::min(slots, next_level);
  UnitIndex& list = shelf_of(block).lists[block.place];
  block.previous = 0;
  block.next = list;
  if (list != 0) tables.blocks[list].previous = index_of(block);
  store_relaxed(list, index_of(block));
}

Block* fullest_on(const Shelf& shelf) {
  for (const UnitIndex& list : shelf.lists) {
    if (const UnitIndex first = load_relaxed(list)) return &tables.blocks[first];
  }
  return nullptr;
}

Block* next_block(Owner& owner, Kind kind, SizeClass size_class, size_t limit) {
  if (Block* const block = fullest_on(shelf_of(owner, kind, size_class))) {
    unshelve(*block);
    return block;
  }
  if (const Shelf& shared = shared_heap.kinds[kind].shelves[size_class];
      owner.has_shelves && fullest_on(shared) != nullptr) {
    const os::Guard guard(shared_owners[size_class].lock);
    if (Block* const block = fullest_on(shared)) {
      unshelve(*block);
      block->owner.store(&owner, std::memory_order_release);
      return block;
    }
  }
  const Span span = take_units(kLayouts[size_class].units, 1, limit);
  return span ? &create_block(span, owner, kind, size_class) : nullptr;
}

// Of the empty blocks that stayed because they were pinned. Some may be in use again.
constinit std::atomic<size_t> spared_units{0};

void remove_block(Block& block) {
  destroy_block(block, block.holds_garbage ? Leftovers::garbage : Leftovers::freed_data);
}

// The block is on no shelf. Returns whether it is gone.
bool remove_if_empty(Block& block) {
  if (!is_empty(block)) return false;
  if (PinnedBlocks::active()) {
    note_spared(block);
    return false;
  }
  remove_block(block);
  return true;
}

}  // namespace

Block* find_block(Owner& owner, Kind kind, SizeClass size_class, size_t limit) {
  MSGC_ASSERT(owner.lock.held());
  Shelf& shelf = shelf_of(owner, kind, size_class);
  for (;;) {
    if (shelf.current != 0) {
      Block& current = tables.blocks[shelf.current];
      ensure_swept(current);
      if (current.free_slots != 0) return &current;
      unshelve(current);
    }
    Block* const block = next_block(owner, kind, size_class, limit);
    if (block == nullptr) return nullptr;
    block->place = Block::kCurrent;
    block->reshelve_at = UINT16_MAX;
    shelf.current = index_of(*block);
    size_t& demand = shared_owners[size_class].demand;
    store_relaxed(demand, load_relaxed(demand) + 1);
  }
}

void unshelve(Block& block) {
  if (block.place == Block::kCurrent) {
    shelf_of(block).current = 0;
  } else if (block.place != Block::kUnlisted) {
    UnitIndex& link = block.previous != 0 ? tables.blocks[block.previous].next
                                          : shelf_of(block).lists[block.place];
    store_relaxed(link, block.next);
    if (block.next != 0) tables.blocks[block.next].previous = block.previous;
  }
  block.place = Block::kUnlisted;
  block.reshelve_at = fewest_listed(kLayouts[block.size_class].slots);
}

void reshelve(Block& block) {
  if (block.place == Block::kCurrent) return;
  if (block.owner.load(std::memory_order_relaxed)->thread == 0)
    return share_block(block, block.free_slots);
  unshelve(block);
  if (!remove_if_empty(block)) shelve(block, block.free_slots);
}

void share_block(Block& block, size_t free_slots) {
  unshelve(block);
  if (remove_if_empty(block)) return;
  Owner& shared = shared_owners[block.size_class];
  if (block.owner.load(std::memory_order_relaxed) == &shared) return shelve(block, free_slots);
  const os::Guard guard(shared.lock);
  block.owner.store(&shared, std::memory_order_release);
  shelve(block, free_slots);
}

void share_blocks(ThreadHeap& heap, Sharing sharing) {
  const os::Guard guard(heap.lock);
  for_each_bin(heap, [&](const Bin&, Kind kind, SizeClass size_class) {
    const Shelf& shelf = heap.kinds[kind].shelves[size_class];
    while (Block* const block = fullest_on(shelf)) share_block(*block, block->free_slots);
    if (sharing == Sharing::all && shelf.current != 0) {
      share_block(tables.blocks[shelf.current], tables.blocks[shelf.current].free_slots);
    }
  });
}

void note_spared(const Block& block) { spared_units += load_relaxed(block.units); }

void remove_spared_blocks() {
  MSGC_ASSERT(!PinnedBlocks::active());
  // Fewer are not worth a walk over the heap, and wait for the census or for more to join them.
  if (spared_units * kUnitSize < pool_usage().in_use / 64) return;
  forget_spared_blocks();
  for_each_block([](Block& block) {
    if (!is_empty(block) || block.place == Block::kCurrent) return;
    unshelve(block);
    remove_block(block);
  });
}

void forget_spared_blocks() { spared_units = 0; }

size_t take_demand(SizeClass size_class) {
  return __atomic_exchange_n(&shared_owners[size_class].demand, 0, __ATOMIC_RELAXED);
}

}  // namespace msgc::heap
