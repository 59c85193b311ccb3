// From an address to its object, and to what the collector has noted about it.
#pragma once

#include "heap/epoch.h"

namespace msgc::heap {

// An allocated slot, or none. Slots in threads' caches count as allocated.
struct Object {
  Address begin = 0;
  size_t size = 0;  // of the slot
  Kind kind = 0;
  uint32_t block = 0;  // the first unit of its block
  uint32_t slot = 0;

  explicit operator bool() const { return begin != 0; }
  Range bytes() const { return {begin, begin + size}; }
};

// The slot that `address` is in, whether or not it is allocated. `unit` is part of a block.
MSGC_INLINE Object slot_at(Address address, Unit unit) {
  const Address base = address_of_unit(unit.block);
  const size_t slot = kLayouts[unit.size_class].slot_at(address - base);
  const size_t size = slot_size(unit);
  return {base + slot * size, size, unit.kind, unit.block, static_cast<uint32_t>(slot)};
}

MSGC_INLINE MarkWord& mark_word_of(const Object& object) {
  return marks_of(object.block)[object.slot / 64];
}
MSGC_INLINE NoteWord& note_word_of(const Object& object) {
  return notes_of(object.block)[object.slot / 64];
}

MSGC_INLINE bool is_allocated(const Object& slot) {
  return (load_relaxed(mark_word_of(slot).allocated) & slot_bit(slot.slot)) != 0;
}

// `unit` is the entry of a block.
void for_each_object_in(Unit unit, auto&& visit) {
  const size_t size = slot_size(unit);
  for (size_t word = 0; word < kLayouts[unit.size_class].bitmap_words(); ++word) {
    for (uint64_t bits = marks_of(unit.block)[word].allocated; bits != 0; bits &= bits - 1) {
      const uint32_t slot = 64 * word + std::countr_zero(bits);
      visit(Object{address_of_unit(unit.block) + slot * size, size, unit.kind, unit.block, slot});
    }
  }
}

// False only if the object surely has no note. The caller holds a pointer to it.
MSGC_INLINE bool may_have_notes(const Object& object) {
  const Block& block = tables.blocks[object.block];
  if (!is_swept(block)) return true;
  if (load_relaxed(block.unreachable_slots) + load_relaxed(block.watched_slots) == 0) return false;
  const NoteWord& notes = note_word_of(object);
  return ((load_relaxed(notes.unreachable) | load_relaxed(notes.watched)) &
          slot_bit(object.slot)) != 0;
}

inline bool is_watched(const Object& object) {
  return load_relaxed(tables.blocks[object.block].watched_slots) != 0 &&
         (load_relaxed(note_word_of(object).watched) & slot_bit(object.slot)) != 0;
}

}  // namespace msgc::heap
