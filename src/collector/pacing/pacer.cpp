#include "collector/pacing/pacer.h"

#include <algorithm>

#include "collector/pacing/planner.h"

namespace msgc::collector {
namespace {

constexpr size_t kFirstCheckpoint = 4 * kMiB;
constexpr size_t kMaxBackOff = 512 * kMiB;
constexpr uint64_t kTimeShare = 100;  // while backing off, one part in this may go to cycles

}  // namespace

uint64_t Pacer::predicted_pause(size_t heap_bytes) const {
  if (paused_for_bytes_ == 0) return 0;
  // A heap that holds garbage does not grow in what has to be marked.
  const size_t live = fruitless_ ? heap_bytes : kept_ - std::min(kept_, unreachable_);
  // In integers: floating point would set the program's exception flags, or spring its traps.
  return static_cast<uint64_t>(__uint128_t{pause_} * live / paused_for_bytes_);
}

void Pacer::on_settings(const Settings& settings) {
  if (settings.planner != nullptr) {
    const Planner::Plan plan = settings.planner->plan();
    headroom_ = plan.allocation;
    goal_ = latest_ = plan.heap_bytes;
    checkpoint_ = std::min(goal_, heap_after_ + std::max(kFirstCheckpoint, headroom_ / 8));
    fruitless_ = false;
    return;
  }
  headroom_ = cost_ / 100 * settings.growth_percent;
  // With grace, the garbage of two intervals is in the heap at once.
  if (settings.grace && !fruitless_) headroom_ /= 2;
  headroom_ = std::max(headroom_, settings.min_headroom);
  // Free slots in the blocks that are left count towards the headroom.
  goal_ = std::max(
      {kept_ + headroom_, heap_after_ + (fruitless_ ? headroom_ / 4 : 0), settings.min_heap});
  latest_ = goal_;
  if (settings.back_off && fruitless_ && cost_ != 0)
    latest_ += std::min(2 * headroom_, kMaxBackOff);
  checkpoint_ = std::min(
      goal_, heap_after_ + std::min(std::max(kFirstCheckpoint, headroom_ / 8), step_near_limit_));
}

void Pacer::on_cycle(const Settings& settings, const Cycle& cycle, const heap::Census& census,
                     const Moment& moment) {
  if (settings.planner != nullptr) settings.planner->on_cycle(cycle, census);
  ended_at_ = moment.time;
  allocated_before_ = moment.allocated_bytes;
  if (cycle.skip != roots::Skip::none) {
    kept_ = heap_after_ = cycle.heap_bytes;
    cost_ = cycle.heap_bytes / 4;
    fruitless_ = false;
    return on_settings(settings);
  }
  const size_t kept = cycle.live_bytes + cycle.unreachable_bytes;
  const size_t garbage = cycle.reclaims ? cycle.reclaimed_bytes + cycle.unreachable_bytes -
                                              std::min(held_, cycle.unreachable_bytes)
                                        : 0;
  held_ = cycle.held_bytes;
  fruitless_ = 8 * garbage < std::max(kept - std::min(kept, kept_), headroom_);
  kept_ = kept;
  unreachable_ = cycle.unreachable_bytes;
  heap_after_ = cycle.heap_bytes;
  cost_ = census.scanned_bytes + census.pointer_free_bytes / 4 + cycle.root_bytes;
  // Some of what a concurrent cycle marked had died by its end, and earns no headroom.
  const size_t floating = std::min({cycle.allocated_meanwhile, cycle.live_bytes / 4, cost_ / 4});
  kept_ -= floating;
  cost_ -= floating;
  if (!cycle.reclaims) cost_ += cycle.unreachable_bytes / 4;
  if (!cycle.concurrent) {
    pause_ = cycle.pause_ns;
    paused_for_bytes_ = std::max(cycle.live_bytes, settings.min_headroom);
  }
  on_settings(settings);
}

std::optional<Trigger> Pacer::due(const Settings& settings, const Situation& situation,
                                  size_t lead) {
  const size_t size = situation.heap_bytes;
  const size_t grown = size - std::min(size, heap_after_);
  const size_t least_step = std::max(kMiB, size / 64);
  size_t step = std::max(kFirstCheckpoint, headroom_ / 8);

  // Near a limit, each cycle comes when half of the room that the last one left is used up.
  std::optional<size_t> room = situation.room;
  if (room && *room < 4 * kMiB && grown >= least_step) return Trigger::growth;
  if (settings.max_heap != 0 && settings.grace) {
    room = std::min(room.value_or(SIZE_MAX), settings.max_heap - std::min(settings.max_heap, size));
  }
  if (room) {
    // Evidence takes several cycles to gather, so there has to be room for those.
    if (settings.needs_evidence) *room /= 6;
    if (grown >= std::max(*room, least_step)) return Trigger::growth;
    step = std::min(step, step_near_limit_ = std::max(*room / 8, kMiB / 2));
  }

  // One size class can run out while the others still have their share of the free slots.
  const size_t allocated = situation.moment.allocated_bytes - allocated_before_;
  if (settings.planner != nullptr && size + lead >= goal_) {
    if (allocated + lead >= headroom_) return Trigger::growth;
    checkpoint_ = size + std::min(step, (headroom_ - allocated - lead) / 2);
    return std::nullopt;
  }
  if (size + lead >= latest_ && std::max(allocated, grown) + lead < headroom_ - headroom_ / 4) {
    checkpoint_ = size + headroom_ / 32;
    return std::nullopt;
  }
  if (size + lead >= latest_) return Trigger::growth;
  if (size + lead >= goal_ && paused_for_bytes_ != 0 &&
      situation.moment.time - ended_at_ >= kTimeShare * predicted_pause(size)) {
    return Trigger::growth;
  }
  checkpoint_ = std::min(size + step, (size + lead < goal_ ? goal_ : latest_) - lead);
  return std::nullopt;
}

}  // namespace msgc::collector
