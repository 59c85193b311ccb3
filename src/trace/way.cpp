#include "trace/way.h"

#include "collector/pause.h"
#include "heap/thread_heap.h"
#include "os/limits/usage.h"
#include "os/options/options.h"

namespace msgc::collector {

void Way::if_verifying(FunctionRef<void()> verify) {
  if (!os::options().verify) return;
  const uint64_t before = os::process_cpu_time();
  verify();
  verifying_time_ += os::process_cpu_time() - before;
}

Way::Progress StoppedWay::mark_in_pause(const Pause& pause) {
  // Cached slots are marked first, so that what they held before is never scanned.
  const size_t cached_bytes = heap::mark_cached_slots();
  marking_.begin_roots(nullptr);
  const Skip skip = scan_roots(pause.world, marking_, pause.cycle);
  if (skip != Skip::none) return {.skip = skip};
  marking_.drain();
  return {.complete = true, .cached_bytes = cached_bytes};
}

}  // namespace msgc::collector
