// Collecting early for the sake of finalizers.
//
// A finalizer often stands for something scarcer than memory, such as a descriptor. So while they
// are dense, a small heap does not wait for the pacer's least interval, but is collected as soon as
// enough has been allocated to pay for it.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

// The caller of these holds the collector's lock.

// Returns whether to collect once the lock is released.
bool count_new_finalizer();
void restart_finalizer_count(const collector::Cycle& cycle);

}  // namespace msgc::boehm
