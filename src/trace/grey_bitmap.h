// Slots that have been reached, and wait to be marked and scanned in order of address.
//
// Following pointers through a large heap costs a miss in the cache and in the TLB for each object.
// So while there is plenty of work, a pointer to a small slot only sets a bit here. Blocks with
// such bits are taken in turn, round and round the heap. Where much is live, each block has
// gathered many by then, so its marks are set a word at a time and its memory is read as a stream.
#pragma once

#include <atomic>
#include <span>

#include "arch/cpu.h"
#include "heap/tables.h"
#include "trace/grey.h"

namespace msgc::trace {

class GreyBitmap {
 public:
  // A larger object makes up for its own misses.
  static constexpr size_t kLargestObject = kKiB;

  // Makes room for the bits of that many units, if there is memory. It is empty, and no marker
  // runs.
  void cover(size_t units);

  // It has a twin for each of the heap's first so many mark words.
  size_t covered_words() const { return units_ * heap::kBitmapWords; }

  // Each is 64 times the number of a mark word, plus a bit of that.
  template <bool kAlone>
  __attribute__((noinline)) void add(std::span<const size_t> slots) {
    for (const size_t slot : slots) {
      if constexpr (kAlone) {
        slots_[slot / 64] |= heap::slot_bit(slot);
      } else {
        __atomic_fetch_or(&slots_[slot / 64], heap::slot_bit(slot), __ATOMIC_SEQ_CST);
      }
      const size_t block = slot / heap::kMaxSlots;
      if ((__atomic_load_n(&blocks_[block / 64], __ATOMIC_SEQ_CST) & heap::slot_bit(block)) == 0)
        list(block);
    }
  }

  void prefetch(size_t word) const { arch::prefetch_for_writing(slots_ + word); }

  // How many blocks have objects here.
  size_t block_count() const { return block_count_.load(std::memory_order_relaxed); }

  // Marks the objects of the next few blocks, and lists those that are to be scanned, from the
  // highest address to the lowest. `into` has room for at least 64. Returns how many; 0 if none are
  // left. Slots that are free by now go to `visit_freed` instead.
  size_t take(std::span<Grey> into, FunctionRef<void(Address)> visit_freed);

  // No marker runs.
  void clear();

 private:
  void list(size_t block);
  size_t unlist_next();
  size_t take_from(size_t block, std::span<Grey> into, FunctionRef<void(Address)> visit_freed);

  size_t units_ = 0;
  uint64_t* slots_ = nullptr;
  // A bit for each unit. It is set after one of the block's slots is, and cleared before they are.
  uint64_t* blocks_ = nullptr;
  alignas(kCacheLine) std::atomic<size_t> block_count_{0};  // at least the number of those bits
  std::atomic<size_t> cursor_{0};
};

}  // namespace msgc::trace
