#include "trace/strategies/strategy.h"

#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/options/options.h"

namespace msgc::trace {

void Strategy::if_verifying(FunctionRef<void()> verify) {
  if (!os::options().verify) return;
  const uint64_t before = os::process_cpu_time();
  verify();
  verifying_time_ += os::process_cpu_time() - before;
}

Strategy::Progress StopTheWorld::mark_in_pause(const Pause& pause) {
  // Cached slots are marked first, so that what they held before is never scanned.
  const size_t cached_bytes = heap::mark_cached_slots();
  marking_.begin_roots(nullptr);
  const Skip skip = pause.scan_roots();
  if (skip != Skip::none) return {.skip = skip};
  marking_.drain();
  return {.complete = true, .cached_bytes = cached_bytes};
}

}  // namespace msgc::trace
