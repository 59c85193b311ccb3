// Two numbers for each slot, which the collector gives their meaning: a tag, which says where the
// object was allocated, and a checksum. A block gets memory for either only when it is first asked
// for, and loses it when it is destroyed. Both start as 0.
#pragma once

#include "heap/lookup.h"

namespace msgc::heap {

// Null if the block has none. The caller keeps an object in the block alive. Metadata comes in
// multiples of 64 bytes, so whole vectors can be read.
MSGC_INLINE uint16_t* tags_of(size_t block) {
  return __atomic_load_n(&tables.slot_data[block].tags, __ATOMIC_ACQUIRE);
}

inline uint16_t tag_of(const Object& object) {
  const uint16_t* const tags = tags_of(object.block);
  return tags != nullptr ? load_relaxed(tags[object.slot]) : 0;
}

// For a slot of a tabled size class, whose bin has that `divider`. Returns false if its block has
// no tags yet.
MSGC_INLINE bool try_set_tag(void* slot, uint32_t divider, uint16_t tag) {
  uint16_t* const tags = tags_of((address_of(slot) >> kUnitBits) - tables.first_unit);
  if (tags == nullptr) [[unlikely]]
    return false;
  store_relaxed(tags[address_of(slot) % kUnitSize * divider >> 32], tag);
  return true;
}

// The tag stays 0 if there is no memory for it.
void set_tag(const Object& object, uint16_t tag);

// Null if there is no memory. The caller keeps an object in the block alive.
uint16_t* checksums_of(size_t block);

// For a block that is being destroyed.
void drop_slot_data(const Block& block);

}  // namespace msgc::heap
