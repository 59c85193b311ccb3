#include "trace/grey_bitmap.h"

#include <algorithm>
#include <bit>

#include "os/memory/metadata.h"

namespace msgc::trace {
namespace {

constexpr size_t kBytesPerUnit = heap::kBitmapWords * sizeof(uint64_t);

}  // namespace

void GreyBitmap::cover(size_t units) {
  if (units <= units_) return;
  units = std::bit_ceil(align_up(units, 64));
  auto* const slots = static_cast<uint64_t*>(os::allocate_metadata(units * kBytesPerUnit));
  if (slots == nullptr) return;
  auto* const blocks = static_cast<uint64_t*>(os::allocate_metadata(units / 8));
  if (blocks == nullptr) return os::free_metadata(slots, units * kBytesPerUnit);
  if (units_ != 0) {
    os::free_metadata(slots_, units_ * kBytesPerUnit);
    os::free_metadata(blocks_, units_ / 8);
  }
  slots_ = slots;
  blocks_ = blocks;
  units_ = units;
}

void GreyBitmap::list(size_t block) {
  const uint64_t bit = heap::slot_bit(block);
  ++block_count_;
  if ((__atomic_fetch_or(&blocks_[block / 64], bit, __ATOMIC_SEQ_CST) & bit) != 0) --block_count_;
}

// Returns 0 if a whole round finds no block.
size_t GreyBitmap::unlist_next() {
  size_t next = cursor_.load(std::memory_order_relaxed);
  for (size_t words = 0; words <= units_ / 64 && block_count() != 0;) {
    next &= units_ - 1;
    const uint64_t ahead = load_relaxed(blocks_[next / 64]) >> (next % 64);
    if (ahead == 0) {
      next = align_up(next + 1, 64);
      ++words;
      continue;
    }
    const size_t block = next + std::countr_zero(ahead);
    const uint64_t bit = heap::slot_bit(block);
    next = block + 1;
    if ((__atomic_fetch_and(&blocks_[block / 64], ~bit, __ATOMIC_SEQ_CST) & bit) == 0) continue;
    --block_count_;
    cursor_.store(next, std::memory_order_relaxed);
    return block;
  }
  return 0;
}

size_t GreyBitmap::take_from(size_t block, std::span<Grey> into,
                             FunctionRef<void(Address)> visit_freed) {
  const heap::Unit unit = heap::load_unit(heap::tables.units[block]);
  const heap::ClassLayout layout = heap::kLayouts[unit.size_class];
  uint64_t* const words = &slots_[block * heap::kBitmapWords];
  size_t count = 0;
  for (size_t word = 0; word < layout.bitmap_words(); ++word) {
    if (__atomic_load_n(&words[word], __ATOMIC_SEQ_CST) == 0) continue;
    if (into.size() - count < 64) {
      list(block);
      cursor_.store(block, std::memory_order_relaxed);
      break;
    }
    heap::MarkWord& marks = heap::marks_of(block)[word];
    uint64_t bits = __atomic_exchange_n(&words[word], 0, __ATOMIC_SEQ_CST);
    const Address base = heap::address_of_unit(block) + 64 * word * layout.size;
    const uint64_t allocated = load_relaxed(marks.allocated);
    for (uint64_t freed = bits & ~allocated; freed != 0; freed &= freed - 1)
      visit_freed(base + std::countr_zero(freed) * size_t{layout.size});
    bits &= allocated & ~load_relaxed(marks.marked);
    if (bits == 0) continue;
    bits &= ~__atomic_fetch_or(&marks.marked, bits, __ATOMIC_RELAXED);
    for (; bits != 0 && unit.contents == heap::Contents::pointers; bits &= bits - 1)
      into[count++] = Grey(base + std::countr_zero(bits) * size_t{layout.size}, layout.size);
  }
  return count;
}

size_t GreyBitmap::take(std::span<Grey> into, FunctionRef<void(Address)> visit_freed) {
  constexpr size_t kEnough = 512;
  size_t count = 0;
  while (count < kEnough && into.size() - count >= 64) {
    const size_t block = unlist_next();
    if (block == 0) break;
    count += take_from(block, into.subspan(count), visit_freed);
  }
  std::reverse(into.data(), into.data() + count);
  return count;
}

void GreyBitmap::clear() {
  while (const size_t block = unlist_next())
    std::fill_n(&slots_[block * heap::kBitmapWords], heap::kBitmapWords, 0);
}

}  // namespace msgc::trace
