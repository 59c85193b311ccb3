#include "heap/epoch.h"

#include <algorithm>

namespace msgc::heap {

constinit std::atomic<uint32_t> current_epoch{0};
constinit std::atomic<uint32_t> marking_epoch{UINT32_MAX};

void mark_new_slots_until_sweep() { marking_epoch = sweep_epoch(); }

void start_epoch() {
  // The epochs wrap around, and must not come upon an old value.
  if (!marks_new_slots()) marking_epoch = sweep_epoch() - 1;
  ++current_epoch;
  std::fill_n(tables.fast_free_classes, covered_bytes() / kUnitSize, 0);
}

}  // namespace msgc::heap
