// Going through unreachable objects a bitmap word at a time.
#pragma once

#include <algorithm>

#include "arch/vectors.h"
#include "sites/sites.h"

namespace msgc::sites {

// The unreachable slots with one tag, among the 64 that share a word of their block's bitmaps.
struct Group {
  heap::Unit unit;
  size_t slot_size;
  size_t word;
  uint64_t slots;
  uint16_t tag;

  SiteId site() const { return Sites::id_for(tag, unit); }
  bool is_witness() const { return (tag & kWitness) != 0; }
  const heap::NoteWord& notes() const { return heap::notes_of(unit.block)[word]; }
  size_t size_of(uint64_t some_slots) const { return std::popcount(some_slots) * slot_size; }
  // The least that the program can have asked for, to get the group's slots.
  size_t asked_bytes(const Site& of) const {
    constexpr size_t kSmallestUsual = 8;
    if (unit.size_class == heap::kLargeClass)
      return load_relaxed(heap::tables.blocks[unit.block].large_use) - 4 * kKiB;
    const size_t least = of.has_slack ? slot_size / 2 : heap::kLayouts[unit.size_class - 1].size;
    return std::popcount(slots) * std::max(least, kSmallestUsual);
  }
  // `first` counts from the start of the word.
  Range bytes_of(size_t first, size_t count) const {
    const Address begin = heap::address_of_unit(unit.block) + (64 * word + first) * slot_size;
    return {begin, begin + count * slot_size};
  }
  // Only if the tag is not 0.
  void set_tags(uint16_t new_tag) const {
    uint16_t* const tags = heap::tags_of(unit.block) + 64 * word;
    for (uint64_t rest = slots; rest != 0; rest &= rest - 1)
      store_relaxed(tags[std::countr_zero(rest)], new_tag);
  }
};

// `unit` is the entry of a block that cannot be destroyed meanwhile.
MSGC_INLINE void for_each_group_in(heap::Unit unit, auto&& visit) {
  const uint16_t* const tags = heap::tags_of(unit.block);
  const size_t slot_size = heap::slot_size(unit);
  for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word) {
    for (uint64_t rest = load_relaxed(heap::notes_of(unit.block)[word].unreachable); rest != 0;) {
      Group group{unit, slot_size, word, rest, kNoSite};
      if (tags != nullptr) {
        const size_t first = std::countr_zero(rest);
        group.tag = load_relaxed(tags[64 * word + first]);
        // The program may be giving that slot a new tag, so the comparison could miss it.
        group.slots &= arch::find_equal(tags + 64 * word, std::bit_width(rest), group.tag) |
                       heap::slot_bit(first);
      }
      rest ^= group.slots;
      visit(group);
    }
  }
}

}  // namespace msgc::sites
