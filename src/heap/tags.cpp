#include "heap/tags.h"

#include "os/memory/metadata.h"
#include "os/threads/no_stop.h"

namespace msgc::heap {
namespace {

size_t array_size(const Block& block) {
  return kLayouts[block.size_class].slots * sizeof(uint16_t);
}

uint16_t* get_or_make(uint16_t*& array, size_t block) {
  uint16_t* found = __atomic_load_n(&array, __ATOMIC_ACQUIRE);
  if (found != nullptr) return found;
  const size_t size = array_size(tables.blocks[block]);
  const os::NoStop no_stop;
  auto* const made = static_cast<uint16_t*>(os::allocate_metadata(size));
  if (made == nullptr ||
      __atomic_compare_exchange_n(&array, &found, made, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
    return made;
  os::free_metadata(made, size);
  return found;
}

}  // namespace

void set_tag(const Object& object, uint16_t tag) {
  if (uint16_t* const tags = get_or_make(tables.slot_data[object.block].tags, object.block))
    store_relaxed(tags[object.slot], tag);
}

uint16_t* checksums_of(size_t block) {
  return get_or_make(tables.slot_data[block].checksums, block);
}

void drop_slot_data(const Block& block) {
  SlotData& data = tables.slot_data[index_of(block)];
  for (uint16_t** const array : {&data.tags, &data.checksums}) {
    if (*array != nullptr) os::free_metadata(std::exchange(*array, nullptr), array_size(block));
  }
}

}  // namespace msgc::heap
