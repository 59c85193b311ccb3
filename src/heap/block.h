// The life of a block. Everything here needs its owner's lock.
#pragma once

#include <span>

#include "heap/owner.h"
#include "heap/pool.h"

namespace msgc::heap {

// Makes units from the pool a block, on no list, with every slot free.
Block& create_block(Span span, Owner& owner, Kind kind, SizeClass size_class);

// Returns an unlisted block to the pool.
void destroy_block(Block& block, Leftovers leftovers);

// Allocates slots.size() of a swept block's free slots, and lists them from the highest address to
// the lowest. They are zeroed if their kind is cleared, or if garbage could be left in them.
void take_slots(Block& block, std::span<void*> slots);

// Has the first unit of each block that may have gained free pages since it was last trimmed, so
// that trimming need not walk the heap. It may have other units too.
MSGC_INTERNAL inline constinit UnitSet untrimmed_blocks{4};

MSGC_INLINE void note_new_free_slots(Block& block) {
  block.quiet_passes = 0;
  if (!std::exchange(block.is_untrimmed, true)) untrimmed_blocks.insert_atomically(index_of(block));
}

// Opens or closes free's fast path for the block, by its state.
void update_fast_free(const Block& block);

// Holds the lock of a block's owner, which another thread may be changing.
class OwnerLock : Pinned {
 public:
  OwnerLock() = default;
  ~OwnerLock() { release(); }

  // Returns false, and holds no lock, if no block starts there.
  MSGC_INLINE bool acquire(const Block& block) {
    return (held_ != nullptr && block.owner.load(std::memory_order_relaxed) == held_) ||
           change_to(block);
  }
  void release() {
    if (held_ != nullptr) std::exchange(held_, nullptr)->lock.unlock();
  }
  void release_and_give_way() {
    if (held_ != nullptr) std::exchange(held_, nullptr)->lock.unlock_and_give_way();
  }

 private:
  bool change_to(const Block& block);

  Owner* held_ = nullptr;
};

// One step of a walk over many blocks: visits this one, if it still exists, under its owner's lock.
// The visitor may destroy it. One thread may own most of the heap, and is not kept from allocating
// until the walk is over.
MSGC_INLINE void visit_in_passing(Block& block, auto&& visit) {
  OwnerLock lock;
  if (lock.acquire(block)) visit(block);
  lock.release_and_give_way();
}

void for_each_block(auto&& visit) {
  for_each_block_entry([&](Unit unit) { visit_in_passing(tables.blocks[unit.block], visit); });
}

inline Range slot_bytes(const Block& block, size_t first, size_t count) {
  const size_t size =
      block.size_class == kLargeClass ? block.large_size : kLayouts[block.size_class].size;
  const Address begin = address_of_unit(index_of(block)) + first * size;
  return {begin, begin + count * size};
}

// Calls visit(first, count) for each run of set bits.
MSGC_INLINE void for_each_run_of_bits(uint64_t bits, auto&& visit) {
  while (bits != 0) {
    const size_t first = std::countr_zero(bits);
    const size_t count = std::countr_one(bits >> first);
    visit(first, count);
    bits &= bits + (uint64_t{1} << first);
  }
}

}  // namespace msgc::heap
