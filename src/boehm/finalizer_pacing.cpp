#include "boehm/finalizer_pacing.h"

#include <algorithm>

#include "boehm/statistics.h"
#include "collector/collector.h"
#include "collector/statistics.h"

namespace msgc::boehm {
namespace {

constexpr size_t kCheckEvery = 256;
constexpr size_t kLeastInterval = 128 * kKiB;

constinit Word bytes_per_finalizer = 10000;  // any fewer is dense
constinit size_t new_finalizers = 0;
constinit size_t cost = 0;  // of the last collection, in bytes

}  // namespace

bool count_new_finalizer() {
  if (++new_finalizers % kCheckEvery != 0) return false;
  const collector::Settings& settings = collector::settings();
  const size_t allocated = GC_get_bytes_since_gc();
  return allocated / new_finalizers < load_relaxed(bytes_per_finalizer) &&
         allocated >= std::max(kLeastInterval, cost / 100 * settings.growth_percent) &&
         cost < settings.min_headroom && settings.concurrent != os::Concurrency::always &&
         collector::statistics().heap_bytes >= settings.min_heap;
}

void restart_finalizer_count(const collector::Cycle& cycle) {
  new_finalizers = 0;
  cost = cycle.skip == roots::Skip::none ? cycle.live_bytes + cycle.root_bytes : SIZE_MAX;
}

}  // namespace msgc::boehm

MSGC_BOEHM_ACCESSORS(allocd_bytes_per_finalizer, msgc::boehm::bytes_per_finalizer);
