#include "policy/pacer.h"

#include <algorithm>

#include "policy/planner.h"

namespace msgc::policy {
namespace {

constexpr size_t kMaxBackOff = 64 * kMiB;
// One part of the time in this many may go to cycles that come early.
constexpr uint64_t kShareWithGarbage = 28;
constexpr uint64_t kShareWithoutGarbage = 40;
// Evidence takes several cycles to gather, and until then all garbage stays. So those cycles come
// a step apart, but only this many: the program may never give the evidence.
constexpr unsigned kCyclesForEvidence = 8;
// Marking takes at most about this long for a byte. What a cycle took beyond that is overhead.
constexpr uint64_t kSlowestNsPerByte = 3;

}  // namespace

// Growth is taken for live data unless the last cycle found garbage.
uint64_t Pacer::marking_price(size_t growth) const {
  if (expects_garbage_) return marking_ns_;
  if (marked_bytes_ < 4 * kMiB) return marking_ns_ + growth / 2;
  return static_cast<uint64_t>(__uint128_t{marking_ns_} * (marked_bytes_ + growth) / marked_bytes_);
}

// The program may have filled a mapping since the last cycle, or a block that was untouched then.
// An eighth is for the heap's tables.
size_t Pacer::unforeseen_bytes(const Footprint& footprint) const {
  const size_t touched = excess(footprint.heap_bytes, untouched_bytes_);
  return excess(footprint.resident_bytes, touched + touched / 8 + root_bytes_);
}

void Pacer::on_concurrent_start(const Settings& settings, const Footprint& footprint) {
  headroom_ = std::max(headroom_, unforeseen_bytes(footprint) / 400 * settings.growth_percent);
}

bool Pacer::stop_would_be_long(const Settings& settings, const Footprint& footprint) const {
  const size_t growth = std::min(excess(footprint.heap_bytes, kept_), footprint.resident_bytes);
  const uint64_t marking = marking_price(growth) + unforeseen_bytes(footprint) / 2;
  return marking + overhead_ns_ > settings.max_pause_ns && marking > overhead_ns_;
}

void Pacer::on_settings(const Settings& settings) {
  if (settings.planner != nullptr) {
    const Planner::Plan plan = settings.planner->plan();
    headroom_ = plan.allocation;
    step_ = std::max(16 * kMiB, headroom_ / 2);
    goal_ = start_at_ = plan.heap_bytes;
    expects_garbage_ = true;
    return plan_checkpoint(heap_after_, goal_);
  }
  // With two looks, the garbage of two intervals is in the heap at once. A nanosecond of overhead
  // earns a byte, which takes about as long to leak; and half a byte more for waking the threads,
  // which goes unmeasured.
  const size_t cost = settings.may_hide_pointers && expects_garbage_ ? cost_ / 2 : cost_;
  const uint64_t overhead = std::min(overhead_ns_, earlier_overhead_ns_);
  headroom_ =
      std::max(std::max<size_t>(cost, overhead + overhead / 2) / 100 * settings.growth_percent,
               settings.min_headroom);
  step_ = std::clamp<size_t>(std::max<size_t>(cost_ / 32, overhead / 2), settings.min_headroom,
                             headroom_);
  goal_ = std::max(kept_ + headroom_, settings.min_heap);
  start_at_ = goal_;
  if (!expects_garbage_ && cost_ != 0) start_at_ += std::min(2 * headroom_, kMaxBackOff);
  if (cycles_awaiting_evidence_ != 0 && cycles_awaiting_evidence_ <= kCyclesForEvidence)
    start_at_ = std::max(kept_ + step_, settings.min_heap);
  plan_checkpoints(heap_after_, allocated_before_, start_at_ - kept_);
}

void Pacer::plan_checkpoint(size_t heap_bytes, size_t at_latest) {
  checkpoint_ = std::min(heap_bytes + std::min(step_ / 4, step_near_limit_), at_latest);
}

// `left` may be allocated before a cycle is due in any case.
void Pacer::plan_checkpoints(size_t heap_bytes, uint64_t allocated_bytes, size_t left) {
  plan_checkpoint(heap_bytes, heap_bytes + left);
  allocation_checkpoint_ =
      expects_garbage_ ? allocated_bytes + (checkpoint_ - heap_bytes) : UINT64_MAX;
}

void Pacer::on_cycle(const Settings& settings, const CycleInfo& cycle, const Moment& moment) {
  if (settings.planner != nullptr) settings.planner->on_cycle(cycle);
  ended_at_ = moment.time;
  earlier_overhead_ns_ = overhead_ns_;
  allocated_before_ = moment.allocated_bytes;
  heap_after_ = cycle.heap_bytes;
  if (cycle.skip != Skip::none) {
    kept_ = cycle.heap_bytes;
    cost_ = cycle.heap_bytes / 4;
    overhead_ns_ = cycle.marking_cpu_ns;
    expects_garbage_ = true;
    cycles_awaiting_evidence_ = 0;
    return on_settings(settings);
  }
  const size_t garbage = excess(cycle.reclaimed_bytes + cycle.unreachable_bytes, unreachable_);
  const size_t kept = cycle.live_bytes + cycle.unreachable_bytes;
  const size_t growth = excess(kept + cycle.reclaimed_bytes, kept_);
  // While the heap grows with live data, a little garbage does not make cycles worth more.
  // One such cycle is no sign that a leak has stopped.
  const bool found_garbage =
      cycle.reclaims && 8 * garbage >= std::max(growth, settings.min_headroom);
  expects_garbage_ = std::exchange(found_garbage_, found_garbage) || found_garbage;
  const bool awaits_evidence = cycle.judged && found_garbage && 2 * cycle.reclaimed_bytes < garbage;
  cycles_awaiting_evidence_ = awaits_evidence ? cycles_awaiting_evidence_ + 1 : 0;
  unreachable_ = cycle.unreachable_bytes;
  root_bytes_ = cycle.root_bytes;
  untouched_bytes_ = cycle.untouched_bytes;

  // Memory that was never touched earns no headroom. Nor does what a concurrent cycle marked but
  // had died by its end.
  const size_t touched = excess(cycle.scanned_bytes, cycle.untouched_bytes);
  const size_t scanned = touched + cycle.large_root_bytes;
  cost_ = touched + cycle.pointer_free_bytes / 4 + cycle.root_bytes;
  const size_t floating = std::min({cycle.allocated_meanwhile, cycle.live_bytes / 4, cost_ / 4});
  kept_ = kept - floating;
  cost_ -= floating;
  last_step_ = {kept_, moment.time};
  earlier_best_pace_ = std::exchange(best_pace_, kNoPace);
  // Garbage that stays is swept, and perhaps judged, again and again.
  cost_ += cycle.reclaims ? excess(cycle.held_bytes, 32 * kMiB) : cycle.unreachable_bytes / 4;

  marked_bytes_ = scanned;
  // Passing over untouched pages earns a leak no headroom. Without a leak it counts as overhead, or
  // a heap that grows by such pages would take quadratic time.
  const uint64_t passing_over = expects_garbage_ ? cycle.untouched_ns : 0;
  marking_ns_ = std::min(cycle.marking_cpu_ns, scanned * kSlowestNsPerByte + passing_over);
  overhead_ns_ = std::min(cycle.marking_cpu_ns - marking_ns_, cycle.first_pause_cpu_ns);
  if (cycle.concurrent) marking_ns_ = cycle.marking_cpu_ns - overhead_ns_;
  judging_ns_ = cycle.judging_cpu_ns;
  on_settings(settings);
}

// Near a limit, each cycle comes when a part of the room that the last one left is used up: a half,
// or less if there has to be room for the cycles that gather evidence.
bool Pacer::is_near_limit(const Settings& settings, const Situation& situation) {
  std::optional<size_t> room = situation.room;
  if (settings.max_heap != 0 && settings.may_hide_pointers)
    room = std::min(room.value_or(SIZE_MAX), excess(settings.max_heap, situation.heap_bytes));
  step_near_limit_ = SIZE_MAX;
  if (!room) return false;
  const size_t part = excess(*room, situation.wanted) / (settings.needs_evidence ? 6 : 1);
  step_near_limit_ = std::max(part / 8, kMiB / 2);
  const size_t least = std::max(kMiB, situation.heap_bytes / 64);
  // What goes into free slots counts too, or each cycle would wait for the heap to grow some more.
  const size_t taken =
      settings.planner != nullptr ? 0 : excess(situation.moment.allocated_bytes, allocated_before_);
  return std::max(excess(situation.heap_bytes, heap_after_), taken) >=
         (*room < 4 * kMiB ? least : std::max(part, least));
}

// A service fills its heap, and then leaks at a slower rate. What it loses before a cycle has found
// the leak has no site, and stays for good. So a cycle comes soon after such a change of pace,
// even if one came just as the heap was full: that one saw little but the fast growth.
bool Pacer::has_slowed(size_t size, uint64_t time) {
  constexpr uint64_t kMuchSlower = 4;
  if (expects_garbage_ || size < last_step_.size + step_) return false;
  const uint64_t pace = (time - last_step_.time) / ((size - last_step_.size) / kKiB);
  last_step_ = {size, time};
  best_pace_ = std::min(best_pace_, pace);
  return pace > kMuchSlower * std::min(best_pace_, earlier_best_pace_);
}

bool Pacer::due(const Settings& settings, const Situation& situation, size_t lead) {
  if (is_near_limit(settings, situation)) return true;
  if (settings.planner != nullptr) {
    const size_t allocated = situation.moment.allocated_bytes - allocated_before_;
    const size_t size = situation.heap_bytes + situation.wanted;
    if (size + lead >= goal_ && allocated + lead >= headroom_) return true;
    plan_checkpoint(size,
                    size + lead < goal_ ? goal_ - lead : size + (headroom_ - allocated - lead) / 2);
    return false;
  }

  // The difference is negative if the program has freed more than it has allocated.
  const size_t size = excess(kept_ + situation.moment.allocated_bytes, allocated_before_);
  const size_t start_at = excess(start_at_, start_at_ >= goal_ ? lead : 0);
  if (size >= start_at) return true;
  if (cost_ != 0 && size >= std::max(kept_ + step_, settings.min_heap)) {
    const uint64_t price = marking_price(size - kept_) + overhead_ns_ + judging_ns_;
    const uint64_t share = expects_garbage_ ? kShareWithGarbage : kShareWithoutGarbage;
    const uint64_t elapsed = situation.moment.time - ended_at_;
    if (elapsed >= price * share) return true;
    if (has_slowed(size, situation.moment.time) && size - kept_ > kept_ / 8 && elapsed >= 2 * price)
      return true;
  }
  plan_checkpoints(situation.heap_bytes, situation.moment.allocated_bytes, start_at - size);
  return false;
}

}  // namespace msgc::policy
