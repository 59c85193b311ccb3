// Telling an object that shrinks from one that is growing into the room which it was given.
//
// Only objects of more than kMaxTabledSize get such room. A large object's block has its use to the
// page. A block of slots that large has at most 16, and four bits for the use of each. Those are
// only a hint: nothing guards them, and they may outlive their object.
#pragma once

#include "heap/lookup.h"

namespace msgc::heap {

// Whether a slot may keep an object of `size` bytes. Neighbouring size classes pass, so a size that
// goes to and fro between two does not cost a copy each time.
constexpr bool fits_closely(size_t size, size_t slot_size) {
  return 5 * size + 8 * kGranule >= 4 * slot_size;
}

// All of `object` past `size` bytes is room to grow.
void note_use(const Object& object, size_t size);
// For a small object that is about to move.
void forget_use(const Object& object);
// For a small object that is to have `size` bytes, which fit. Notes that, if it has room to grow.
bool grows_into_room(const Object& object, size_t size);

}  // namespace msgc::heap
