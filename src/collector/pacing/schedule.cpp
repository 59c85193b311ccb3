#include "collector/pacing/schedule.h"

#include "collector/fork.h"
#include "collector/state.h"
#include "heap/pool.h"
#include "os/address_limit.h"
#include "os/limits.h"

namespace msgc::collector {
namespace {

std::optional<size_t> system_room() {
  std::optional<size_t> room = os::memory_room();
  if (room) *room += heap::pool_usage().idle;
  if (const std::optional<size_t> unmapped = os::address_space_room()) {
    room = std::min(room.value_or(SIZE_MAX),
                    *unmapped + heap::mapped_bytes() - heap::pool_usage().in_use);
  }
  return room;
}

Haste haste_at(size_t heap_bytes) {
  if (heap_bytes > state.ceiling) return Haste::urgent;
  const size_t goal = std::max(state.pacer.goal(), state.pacer.checkpoint());
  if (heap_bytes <= goal) return Haste::none;
  return heap_bytes - goal > std::max(state.pacer.headroom(), goal) ? Haste::urgent : Haste::behind;
}

// How far ahead of the pacer's goal a concurrent cycle should start.
size_t concurrent_lead() {
  const size_t headroom = state.pacer.headroom();
  const size_t growth = state.collection != nullptr ? state.collection->growth_while_marking() : 0;
  return std::clamp(growth + growth / 8, headroom / 8, headroom / 2);
}

void start_cycle_if_due(const roots::StoppedThread& caller, size_t heap_bytes) {
  // Asking the system takes longer than collecting a heap this small.
  constexpr size_t kTinyHeap = 4 * kMiB;
  const std::optional<size_t> room = heap_bytes >= kTinyHeap ? system_room() : std::nullopt;
  state.ceiling = room ? heap_bytes + *room / 4 : SIZE_MAX;
  const std::optional<Trigger> trigger =
      state.pacer.due(state.settings, {heap_bytes, Pacer::Moment::now(), room},
                      wants_concurrent_cycle(Trigger::growth) ? concurrent_lead() : 0);
  state.heap_limit = state.pacer.checkpoint();
  if (trigger) start_cycle(caller, *trigger);
}

}  // namespace

void pace(size_t wanted) {
  if (is_disabled() || Exclusive::held_by_caller()) return;
  const size_t before = heap::pool_usage().in_use + wanted;
  if (state.cycle_under_way && !state.collection->needs(haste_at(before))) return;
  const uint32_t epoch = heap::sweep_epoch();
  if (!try_lock_exclusive()) {
    // Another thread is probably at it. Waiting is needed only to keep the heap in bounds.
    if (before <=
        std::max(state.heap_limit.load(), state.pacer.goal()) + state.pacer.headroom() / 8)
      return;
    Exclusive::lock();
  }
  const size_t heap_bytes = heap::pool_usage().in_use + wanted;
  const bool has_room = heap_bytes <= state.heap_limit || heap::sweep_epoch() != epoch;
  if (is_disabled() || (!state.cycle_under_way && has_room)) {
    // Nothing is due any more. To ask just after a cycle would only raise the limit for no need.
  } else if (!know_or_adopt_process()) {
    if (heap_bytes > state.pacer.goal()) skip_cycle(Trigger::growth, roots::Skip::unknown_process);
  } else {
    run_as_collector([&](const roots::StoppedThread& caller) {
      if (!state.cycle_under_way) return start_cycle_if_due(caller, heap_bytes);
      state.collection->advance(caller, haste_at(heap_bytes));
    });
  }
  unlock_and_notify();
}

bool collect_if_due() {
  ensure_started();
  pace(0);
  return state.cycle_under_way;
}

}  // namespace msgc::collector
