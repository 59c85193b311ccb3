#include "collector/scavenger.h"

#include "heap/bins.h"
#include "heap/object.h"
#include "heap/pool.h"
#include "heap/retention.h"
#include "heap/scavenge.h"
#include "heap/thread_heap.h"
#include "os/clock.h"

namespace msgc::collector {
namespace {

constexpr uint64_t kPeriod = 500 * os::kMillisecond;
constexpr size_t kLargeHeap = 64 * kMiB;
constexpr size_t kCacheAllowance = 6 * kMiB;

}  // namespace

bool Scavenger::has_large_heap() {
  const heap::PoolUsage usage = heap::pool_usage();
  return usage.in_use + usage.idle >= kLargeHeap + heap::requested_reserve();
}

bool Scavenger::is_urgent() const {
  return heap::pool_usage().idle >= heap::kWorthAThread + heap::requested_reserve() ||
         heap::bin_capacity() >= load_relaxed(least_bin_capacity_) + kCacheAllowance;
}

// What is freed into blocks that stay in use shows in no count of the pool's.
bool Scavenger::has_freed_much() {
  const uint64_t handed_out = heap::handed_out_bytes();
  if (handed_out > load_relaxed(most_handed_out_)) store_relaxed(most_handed_out_, handed_out);
  return excess(load_relaxed(most_handed_out_), handed_out) >=
         heap::kWorthAThread + heap::requested_reserve();
}

bool Scavenger::has_work() {
  const size_t capacity = heap::bin_capacity();
  if (capacity < load_relaxed(least_bin_capacity_)) store_relaxed(least_bin_capacity_, capacity);
  return has_freed_much() || is_urgent() || capacity >= 2 * kCacheAllowance;
}

void Scavenger::count_afresh() {
  store_relaxed(most_handed_out_, heap::handed_out_bytes());
  store_relaxed(least_bin_capacity_, heap::bin_capacity());
}

bool Scavenger::try_to_rest() {
  count_afresh();
  is_resting_ = true;
  if (is_urgent()) resume();
  return is_resting_;
}

void Scavenger::finish() {
  const bool has_holes = has_freed_much();
  if (!has_holes && !is_urgent()) return;
  heap::empty_unused_caches();
  if (has_holes) heap::scavenge_now(heap::Scavenged::sparse_blocks);
  heap::release_units_beyond_allowance();
  count_afresh();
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
