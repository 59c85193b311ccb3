#include "heap/growth.h"

#include <algorithm>

#include "os/memory/pages.h"
#include "os/memory/zone.h"

namespace msgc::heap {
namespace {

constexpr size_t kBits = 4;
constexpr size_t kSteps = (1 << kBits) - 1;
static_assert(std::ranges::all_of(kLayouts, [](const ClassLayout& layout) {
  return layout.size <= kMaxTabledSize || layout.slots * kBits <= 64;
}));

// From 1 up. 0 stands for an object that was given no room.
size_t steps_for(const Object& object, size_t size) {
  return kLayouts[tables.blocks[object.block].size_class].slot_at(size * (kSteps - 1)) + 1;
}

size_t noted_steps(const Object& object) {
  if (object.size <= kMaxTabledSize) return 0;
  return load_relaxed(tables.blocks[object.block].large_use) >> (kBits * object.slot) & kSteps;
}

void note_steps(const Object& object, size_t steps) {
  if (object.size <= kMaxTabledSize) return;
  size_t& uses = tables.blocks[object.block].large_use;
  const size_t shift = kBits * object.slot;
  store_relaxed(uses, (load_relaxed(uses) & ~(kSteps << shift)) | steps << shift);
}

}  // namespace

void note_use(const Object& object, size_t size) {
  Block& block = tables.blocks[object.block];
  if (block.size_class != kLargeClass) return note_steps(object, steps_for(object, size));
  block.large_use = align_up(size, os::page_size());
}

void forget_use(const Object& object) { note_steps(object, 0); }

bool grows_into_room(const Object& object, size_t size) {
  const size_t noted = noted_steps(object);
  if (noted == 0) return false;
  const size_t steps = steps_for(object, size);
  if (steps + 1 < noted) return false;
  if (steps > noted) note_steps(object, steps);
  return true;
}

}  // namespace msgc::heap
