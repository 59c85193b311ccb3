#include "boehm/runtime/pacing.h"

#include <algorithm>

#include "boehm/runtime/heap_size.h"
#include "boehm/runtime/preferences.h"
#include "heap/pool.h"
#include "os/options/options.h"

namespace msgc::boehm {
namespace {

constexpr size_t kLeastAllocation = 256 * kKiB;
constexpr size_t kNever = SIZE_MAX / 4;  // a size that no heap reaches, with room to add to it

// How much may be allocated between collections, as a share of the bytes that each has to scan.
size_t growth_percent() {
  // libgc waits for 200 / divisor percent, and then for the rest of its heap, which grows in steps.
  constexpr size_t kForSteps = 10;
  if (os::options().growth != 0) return os::options().growth;
  return 200 / std::max<Word>(preferences.free_space_divisor, 1) + kForSteps;
}

class Pacing final : public policy::Planner {
 public:
  void on_cycle(const policy::CycleInfo& cycle) override {
    largest_use_ =
        std::max(largest_use_, cycle.live_bytes + cycle.unreachable_bytes + cycle.reclaimed_bytes);
    largest_heap_ = std::max(largest_heap_, std::min(planned_heap(), heap::pool_usage().peak));
    heap_after_ = cycle.heap_bytes;
    if (cycle.skip != Skip::none) {
      kept_ = cycle.heap_bytes;
      cost_ = cycle.heap_bytes / 4;
      return;
    }
    kept_ = cycle.live_bytes + cycle.unreachable_bytes;
    // Pointer-free objects are only marked, and most roots are passed over by a vector filter.
    cost_ = cycle.scanned_bytes + cycle.pointer_free_bytes / 4 + cycle.root_bytes / 2;
    // Some of what a concurrent cycle marked had died by its end, and earns no allocation.
    const size_t floating = std::min({cycle.allocated_meanwhile, kept_ / 4, cost_ / 4});
    kept_ -= floating;
    cost_ -= floating;
  }

  Plan plan() const override {
    if (preferences.manual) return {kNever, kNever};
    const size_t limit = heap_limit();
    if (limit == 0 || planned_heap() < limit) return {planned_heap(), allocation()};
    return {limit, std::min(allocation(), excess(limit, heap_after_) / 2)};
  }

  size_t cost() const { return cost_; }
  size_t room() const { return std::max({largest_use_, promised_heap_size(), kept_}) - kept_; }
  void forget_past_size() { largest_heap_ = largest_use_ = 0; }

 private:
  size_t allocation() const {
    const size_t earned = cost_ / 100 * growth_percent();
    return std::max({earned, kLeastAllocation, std::min(preferences.least_allocation, kNever)});
  }

  // Memory that the heap has needed before costs nothing to use again, and makes cycles rarer. But
  // a heap whose data has shrunk a great deal gives some back.
  size_t planned_heap() const {
    const size_t familiar = std::min(largest_heap_, kept_ + 4 * allocation());
    return std::max({kept_ + allocation(), familiar, promised_heap_size()});
  }

  // After the last cycle.
  size_t kept_ = 0;
  size_t cost_ = 0;
  size_t heap_after_ = 0;
  // Before any cycle: in blocks, and in objects.
  size_t largest_heap_ = 0;
  size_t largest_use_ = 0;
};

constinit Pacing pacing;

}  // namespace

policy::Planner& planner() { return pacing; }
size_t marking_cost() { return pacing.cost(); }
size_t room_without_growing() { return pacing.room(); }

void forget_past_size() { pacing.forget_past_size(); }

}  // namespace msgc::boehm
