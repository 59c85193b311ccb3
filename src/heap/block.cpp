#include "heap/block.h"

#include <cstring>

#include "heap/epoch.h"
#include "heap/tags.h"
#include "os/diagnostics.h"

namespace msgc::heap {
namespace {

MSGC_INLINE void zero_slot(Address slot, size_t size) {
  constexpr size_t kInlineUpTo = 128;
  if (size > kInlineUpTo) {
    std::memset(pointer_to(slot), 0, size);
    return;
  }
  for (size_t offset = 0; offset < size; offset += kGranule) {
    std::memset(pointer_to(slot + offset), 0, kGranule);
    __asm__ volatile("");  // or the loop would become a call
  }
}

}  // namespace

Block& create_block(Span span, Owner& owner, Kind kind, SizeClass size_class) {
  MSGC_ASSERT(owner.lock.held());
  Block& block = tables.blocks[span.first];
  block.next = block.previous = 0;
  block.units = span.count;
  block.counted_epoch = sweep_epoch();
  block.swept_epoch.store(block.counted_epoch, std::memory_order_relaxed);
  block.free_slots = kLayouts[size_class].slots;
  block.reshelve_at = block.unreachable_slots = block.watched_slots = 0;
  block.first_free_word = 0;
  block.place = Block::kUnlisted;
  block.size_class = size_class;
  block.kind = kind;
  block.zeroed = true;
  block.holds_garbage = block.lost_slots = block.is_untrimmed = false;
  if (size_class != kLargeClass) {
    block.large_use = 0;
    for_each_dirty_run(span, Leftovers::freed_data, [&](Range) { block.zeroed = false; });
    for_each_dirty_run(span, Leftovers::garbage, [&](Range) { block.holds_garbage = true; });
  }
  block.owner.store(&owner, std::memory_order_release);
  const Unit entry{static_cast<UnitIndex>(span.first), size_class, kind, kind_traits[kind].contents,
                   false};
  for (size_t unit = span.first; unit < span.end(); ++unit) store_unit(unit, entry);
  if (size_class != kLargeClass) note_new_free_slots(block);
  update_fast_free(block);
  return block;
}

void destroy_block(Block& block, Leftovers leftovers) {
  MSGC_ASSERT(block.owner.load()->lock.held() && block.place == Block::kUnlisted);
  const Span span{index_of(block), block.units};
  if (tables.fast_free_classes[span.first] != 0)
    store_relaxed(tables.fast_free_classes[span.first], 0);
  for (size_t unit = span.first; unit < span.end(); ++unit) store_unit(unit, {});
  const size_t words = kLayouts[block.size_class].bitmap_words();
  std::fill_n(marks_of(span.first), words, MarkWord{});
  if (block.unreachable_slots + block.watched_slots != 0)
    std::fill_n(notes_of(span.first), words, NoteWord{});
  drop_slot_data(block);
  block.owner.store(nullptr, std::memory_order_release);
  give_units(span, leftovers);
}

void take_slots(Block& block, std::span<void*> slots) {
  MSGC_ASSERT((is_swept(block) || marks_new_slots(block)) && slots.size() <= block.free_slots);
  const KindTraits traits = kind_traits[block.kind];
  const bool zero =
      !block.zeroed &&
      (traits.cleared || (block.holds_garbage && traits.contents != Contents::pointer_free));
  const size_t size = kLayouts[block.size_class].size;
  MarkWord* const words = marks_of(index_of(block));
  size_t word = block.first_free_word;
  // The bits past the last slot look free, but the count runs out before they are reached.
  for (size_t wanted = slots.size();; ++word) {
    uint64_t free_bits = ~words[word].allocated;
    const Address base = address_of_unit(index_of(block)) + 64 * word * size;
    const size_t count = std::min<size_t>(wanted, std::popcount(free_bits));
    void** const next = slots.data() + wanted - 1;
    wanted -= count;
    const size_t first = std::countr_zero(free_bits);
    if (count != 0 && static_cast<size_t>(std::countr_one(free_bits >> first)) >= count) {
      const Address run = base + first * size;
      if (zero) std::memset(pointer_to(run), 0, count * size);
#pragma GCC unroll 4
      for (size_t index = 0; index < count; ++index)
        *(next - index) = pointer_to(run + index * size);
      free_bits &= ~(~uint64_t{0} >> (64 - count) << first);
    } else {
      for (size_t index = 0; index < count; ++index, free_bits &= free_bits - 1) {
        const Address slot = base + std::countr_zero(free_bits) * size;
        if (zero) zero_slot(slot, size);
        *(next - index) = pointer_to(slot);
      }
    }
    if (marks_new_slots(block)) [[unlikely]]
      __atomic_fetch_or(&words[word].marked, ~free_bits ^ words[word].allocated, __ATOMIC_SEQ_CST);
    store_relaxed(words[word].allocated, ~free_bits);
    if (wanted == 0) break;
  }
  block.first_free_word = word;
  block.free_slots -= slots.size();
  block.quiet_passes = 0;
  if (block.free_slots == 0) {
    block.holds_garbage = false;
    if (std::exchange(block.lost_slots, false)) update_fast_free(block);
  }
}

void update_fast_free(const Block& block) {
  if (block.kind != kMallocKind || block.units != 1) return;
  const bool plain =
      is_swept(block) && !block.lost_slots && block.unreachable_slots + block.watched_slots == 0;
  store_relaxed(tables.fast_free_classes[index_of(block)], plain ? block.size_class : 0);
}

bool OwnerLock::change_to(const Block& block) {
  for (;;) {
    release();
    held_ = block.owner.load(std::memory_order_acquire);
    if (held_ == nullptr) return false;
    held_->lock.lock();
    if (block.owner.load(std::memory_order_relaxed) == held_) return true;
  }
}

}  // namespace msgc::heap
