#include "heap/tables.h"

namespace msgc::heap {

constinit Tables tables{};

bool start_tables() {
  using os::RegionName;
  if (!os::claim_zone()) return false;
  tables.base = os::region(RegionName::heap).begin();
  tables.first_unit = tables.base / kUnitSize;
  tables.units = pointer_to<Unit>(os::region(RegionName::units).begin());
  tables.blocks = pointer_to<Block>(os::region(RegionName::blocks).begin());
  tables.marks = pointer_to<MarkWord>(os::region(RegionName::marks).begin());
  tables.notes = pointer_to<NoteWord>(os::region(RegionName::notes).begin());
  tables.slot_data = pointer_to<SlotData>(os::region(RegionName::slot_data).begin());
  tables.fast_free_classes = pointer_to<SizeClass>(os::region(RegionName::fast_classes).begin());
  tables.pool_words = pointer_to<uint64_t>(os::region(RegionName::pool).begin());
  return true;
}

bool cover_with_tables(size_t extent) {
  using os::RegionName;
  if (extent <= tables.extent) return true;
  const auto grow = [&](RegionName name, size_t bytes_per_unit) {
    return os::region(name).grow_to(extent / kUnitSize * bytes_per_unit) ==
           os::Region::Growth::done;
  };
  if (!grow(RegionName::units, sizeof(Unit)) || !grow(RegionName::blocks, sizeof(Block)) ||
      !grow(RegionName::marks, kBitmapWords * sizeof(MarkWord)) ||
      !grow(RegionName::notes, kBitmapWords * sizeof(NoteWord)) ||
      !grow(RegionName::slot_data, sizeof(SlotData)) ||
      !grow(RegionName::fast_classes, sizeof(SizeClass)) || !grow(RegionName::pool, 1)) {
    return false;
  }
  __atomic_store_n(&tables.unit_count, extent / kUnitSize, __ATOMIC_RELEASE);
  __atomic_store_n(&tables.extent, extent, __ATOMIC_RELEASE);
  return true;
}

}  // namespace msgc::heap
