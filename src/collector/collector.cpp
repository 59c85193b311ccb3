#include "collector/collector.h"

#include "collector/fork.h"
#include "collector/pacing/schedule.h"
#include "collector/pause.h"
#include "collector/state.h"
#include "heap/large.h"
#include "heap/pool.h"
#include "heap/scavenge.h"
#include "heap/thread_heap.h"

namespace msgc::collector {
namespace {

using world::StoppedThread;

// The lock is dropped between the steps, so that no other thread waits long for it.
Cycle await_concurrent_cycle(uint64_t number, Trigger trigger) {
  std::optional<Cycle> ended;
  while (!ended && state.cycle_under_way && state.cycles == number && !is_disabled()) {
    run_as_collector([&](const StoppedThread& caller) {
      ended = state.collection->advance(caller, Haste::behind);
    });
    Exclusive::unlock();
    Exclusive::lock();
  }
  if (ended) return *ended;
  if (state.cycles >= number || is_disabled()) return {.number = number, .trigger = trigger};
  run_as_collector([&](const StoppedThread& caller) {
    state.collection->settle();
    ended = state.collection->start(caller, trigger, false);
  });
  return ended.value_or(Cycle{});
}

Cycle collect_locked(Trigger trigger) {
  const Policy& policy = policy_of(trigger);
  if (is_disabled() && policy.reclaims) return {};
  if (!know_or_adopt_process()) return skip_cycle(trigger, Skip::unknown_process);
  Cycle cycle;
  run_as_collector([&](const StoppedThread& caller) {
    // If each cycle gave up the one before, and nobody waited for any, none would ever end.
    if (state.cycle_under_way && !policy.awaited) state.collection->advance(caller, Haste::urgent);
    cycle = start_cycle(caller, trigger).value_or(Cycle{});
    if (state.cycle_under_way) take_bearings();
  });
  if (state.cycle_under_way && policy.awaited) return await_concurrent_cycle(state.cycles, trigger);
  return cycle;
}

}  // namespace

Cycle collect(Trigger trigger) {
  ensure_started();
  if (Exclusive::held_by_caller()) return {};
  Exclusive::lock();
  const Cycle cycle = collect_locked(trigger);
  unlock_and_notify();
  return cycle;
}

void disable() {
  const Exclusive exclusive;
  ++state.disabled;
}

void enable() {
  const Exclusive exclusive;
  if (state.disabled != 0) --state.disabled;
}

bool is_disabled() { return state.disabled.load(std::memory_order_relaxed) != 0; }

void dismiss_helpers() {
  if (!state.started || !in_known_process()) return;
  const Exclusive exclusive;
  if (state.cycle_under_way) {
    run_as_collector([](const StoppedThread&) { state.collection->settle(); });
  } else if (state.collection != nullptr) {
    state.collection->settle();  // its helper may be tidying up
  }
  state.janitor.dismiss();
  os::HelperThread::join_all_fully();
}

void before_heap_protection() {
  if (heap::protection_was_changed() && !state.cycle_under_way) return;
  const Exclusive exclusive;
  heap::note_changed_protection();
  if (state.cycle_under_way) dismiss_helpers();
}

void before_mapping_change() {
  if (TrackedMappings::is_forbidden()) return;
  const Exclusive exclusive;
  TrackedMappings::forbid();
  if (state.cycle_under_way) dismiss_helpers();
}

bool trim() {
  if (!state.started) return false;
  const bool may_pause = !Exclusive::held_by_caller() && !is_disabled();
  const Exclusive exclusive;
  if (!in_known_process()) return false;
  // A program that trims often must not keep every cycle from ending.
  if (!state.cycle_under_way) dismiss_helpers();
  if (may_pause && !state.cycle_under_way && heap::other_threads_have_caches()) {
    run_as_collector([](const StoppedThread& caller) {
      stop_world(caller, [](const world::StoppedWorld& world) {
        if (world.skip() == Skip::none) recover_caches(world, true);
        return world.skip();
      });
    });
  }
  heap::empty_unused_caches();
  const bool scavenged = heap::scavenge_all();
  return heap::release_idle_units() || scavenged;
}

}  // namespace msgc::collector
