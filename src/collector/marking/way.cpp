#include "collector/marking/way.h"

#include "collector/pause.h"
#include "heap/thread_heap.h"

namespace msgc::collector {

Way::Progress StoppedWay::mark_in_pause(const Pause& pause) {
  // Cached slots are marked first, so that what they held before is never scanned.
  const size_t cached_bytes = heap::mark_cached_slots();
  marking_.begin_roots(nullptr);
  const roots::Skip skip = scan_roots(pause.world, marking_, pause.cycle);
  if (skip != roots::Skip::none) return {.skip = skip};
  marking_.drain();
  return {.complete = true, .cached_bytes = cached_bytes};
}

}  // namespace msgc::collector
