// The tables beside the heap, each indexed by unit. Objects have no header, and nothing here is
// stored in a slot, so a program that writes to freed memory cannot damage the heap's own state.
#pragma once

#include <atomic>

#include "heap/kind.h"
#include "heap/size_class.h"
#include "os/memory/zone.h"

namespace msgc::heap {

struct Owner;

// Unit 0 is never used. So 0 can end a list, and a free unit's entry leads to an empty bitmap.
using UnitIndex = uint32_t;
inline constexpr size_t kMaxUnits = os::kMaxHeapSize / kUnitSize;

// All that a marker needs to know of a unit, in one word that it reads without a lock.
struct alignas(8) Unit {
  UnitIndex block;  // the first unit of its block; 0 if it is free
  SizeClass size_class;
  Kind kind;
  Contents contents;
  bool foreign;  // the program has a mapping of its own here
};

// Bit i of word w stands for slot 64 w + i. Every bit of a free unit is 0.
struct MarkWord {
  uint64_t allocated;  // held by the program or by a thread's cache; changed under the owner's lock
  uint64_t marked;     // set by markers, cleared by the sweep
};
struct NoteWord {
  uint64_t unreachable;  // the last cycle did not mark it, and kept it
  uint64_t watched;
  // These two are the collector's, for unreachable slots only. A sweep that follows verdicts
  // reclaims the slots that are forsaken but not examined.
  uint64_t examined;  // it has a checksum from the last look
  uint64_t forsaken;  // nothing held it at the last look
};

// See tags.h.
struct SlotData {
  uint16_t* tags;
  uint16_t* checksums;
};
inline constexpr size_t kBitmapWords = kMaxSlots / 64;

inline constexpr size_t kFullnessLevels = 4;

// Valid at a block's first unit, and guarded by its owner's lock. Once it is swept,
// free_slots + popcount(allocated) == slots, and the two counts of notes match their bitmaps.
struct alignas(64) Block {
  static constexpr uint8_t kCurrent = kFullnessLevels;
  static constexpr uint8_t kUnlisted = kFullnessLevels + 1;

  std::atomic<Owner*> owner;  // null if no block starts here; changed under both locks
  size_t large_size;
  size_t large_use;  // less than that if the object was given room to grow; see also growth.h
  UnitIndex next;
  UnitIndex previous;
  uint32_t units;
  std::atomic<uint32_t> swept_epoch;
  uint32_t counted_epoch;
  uint16_t free_slots;
  uint16_t reshelve_at;  // the number of free slots at which it may belong on another list
  uint16_t unreachable_slots;
  uint16_t watched_slots;
  uint8_t first_free_word;  // no earlier word has a free slot
  uint8_t place;            // its list by fullness, or one of the two above
  SizeClass size_class;
  Kind kind;
  bool zeroed;           // every free slot is zero
  bool holds_garbage;    // a free slot may hold what an unreachable object left
  bool lost_slots;       // the collector reclaimed some of its free slots
  bool is_untrimmed;     // see untrimmed_blocks
  uint8_t quiet_passes;  // of the scavenger, since a slot was taken or returned
};
static_assert(sizeof(Block) == 64 && sizeof(Unit) == 8);

struct Tables {
  Address base;
  size_t first_unit;  // base / kUnitSize
  size_t extent;      // bytes that the tables cover; it only grows
  size_t unit_count;  // the same in units
  // A unit's size class if free may take the fast path there, or else 0. That needs a swept
  // one-unit block of the malloc kind, in which no slot has a note.
  SizeClass* fast_free_classes;
  Unit* units;
  Block* blocks;
  MarkWord* marks;
  NoteWord* notes;
  SlotData* slot_data;
  uint64_t* pool_words;  // see UnitSet
};
inline constexpr size_t kPoolSets = 5;
MSGC_INTERNAL extern constinit Tables tables;

// These return false if the system gives no memory.
bool start_tables();
bool cover_with_tables(size_t extent);

MSGC_INLINE size_t covered_bytes() { return __atomic_load_n(&tables.extent, __ATOMIC_ACQUIRE); }

MSGC_INLINE Unit load_unit(const Unit& entry) {
  return std::bit_cast<Unit>(
      __atomic_load_n(reinterpret_cast<const uint64_t*>(&entry), __ATOMIC_ACQUIRE));
}
MSGC_INLINE void store_unit(size_t index, Unit unit) {
  __atomic_store_n(reinterpret_cast<uint64_t*>(&tables.units[index]), std::bit_cast<uint64_t>(unit),
                   __ATOMIC_RELEASE);
}

// A foreign unit's entry for an address outside the tables.
MSGC_INLINE Unit unit_at(Address address) {
  const size_t offset = address - tables.base;
  if (offset >= covered_bytes()) return {0, 0, 0, Contents::pointers, true};
  return load_unit(tables.units[offset >> kUnitBits]);
}

MSGC_INLINE Address address_of_unit(size_t index) { return tables.base + index * kUnitSize; }
MSGC_INLINE Range bytes_of_units(size_t first, size_t count) {
  return {address_of_unit(first), address_of_unit(first + count)};
}
MSGC_INLINE UnitIndex index_of(const Block& block) { return &block - tables.blocks; }
MSGC_INLINE MarkWord* marks_of(size_t block) { return &tables.marks[block * kBitmapWords]; }
MSGC_INLINE NoteWord* notes_of(size_t block) { return &tables.notes[block * kBitmapWords]; }
constexpr uint64_t slot_bit(size_t slot) { return uint64_t{1} << (slot % 64); }

MSGC_INLINE size_t slot_size(const Unit& unit) {
  return unit.size_class == kLargeClass ? load_relaxed(tables.blocks[unit.block].large_size)
                                        : kLayouts[unit.size_class].size;
}

// Visits the entry of each block's first unit, without a lock.
void for_each_block_entry(auto&& visit) {
  for (size_t index = 1; index < covered_bytes() / kUnitSize; ++index) {
    const Unit unit = load_unit(tables.units[index]);
    if (unit.block == index) visit(unit);
  }
}

}  // namespace msgc::heap
