#include "collector/scavenger.h"

#include "heap/pool.h"
#include "heap/retention.h"
#include "heap/scavenge.h"
#include "os/clock.h"

namespace msgc::collector {
namespace {

constexpr uint64_t kPeriod = 500 * os::kMillisecond;
constexpr size_t kWorkerFrom = 64 * kMiB;

}  // namespace

bool Scavenger::needs_worker() {
  const heap::PoolUsage usage = heap::pool_usage();
  return usage.in_use + usage.idle >= kWorkerFrom + heap::requested_reserve();
}

uint64_t Scavenger::time_to_round() const { return excess(next_round_, os::now()); }

void Scavenger::put_off_briefly() {
  next_round_ = std::max(next_round_.load(), os::now() + kPeriod / 8);
}

bool Scavenger::do_round(FunctionRef<bool()> interrupted) {
  next_round_ = os::now() + kPeriod;
  heap::release_unused_units(interrupted);
  const bool has_sparse_blocks = heap::scavenge_quiet_blocks(interrupted);
  return has_sparse_blocks ||
         heap::pool_usage().idle >
             std::max(heap::Retention::kAlwaysKept * heap::kUnitSize, heap::requested_reserve());
}

}  // namespace msgc::collector
