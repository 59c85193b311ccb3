// Collecting early for the sake of finalizers.
//
// A finalizer often stands for something scarcer than memory. So while they are dense, the heap is
// collected instead of being grown, as in libgc, however much live data it holds. And when the
// process is running out of descriptors, it is collected at once.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

// The caller of these holds the collector's lock.

// Returns whether to collect once the lock is released.
bool count_new_finalizer();
void restart_finalizer_count();

}  // namespace msgc::boehm
