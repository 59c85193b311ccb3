#include "collector/cycle.h"

#include <algorithm>

#include "collector/pacing/janitor.h"
#include "collector/tally.h"
#include "heap/lookup.h"
#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "heap/validate.h"
#include "os/clock.h"

namespace msgc::collector {

using roots::Skip;

namespace {

constinit thread_local bool cycle_ended = false;

// Garbage that this cycle's observers marked, as finalizers do. If the pacer took it for live data,
// each interval would be longer than the last.
constinit heap::Census kept_garbage;

void let_observers_mark(const Cycle& cycle) {
  bool measures = false;
  for_each_observer([&](Observer& observer) { measures |= observer.may_keep_garbage(); });
  measures &= cycle.reclaims;
  const heap::Census before = measures ? heap::count_marked() : heap::Census{};
  for_each_observer([&](Observer& observer) { observer.after_marking(*state.marking, cycle); });
  const heap::Census after = measures ? heap::count_marked() : heap::Census{};
  kept_garbage = {
      after.scanned_bytes - std::min(after.scanned_bytes, before.scanned_bytes),
      after.pointer_free_bytes - std::min(after.pointer_free_bytes, before.pointer_free_bytes)};
}

void discount_kept_garbage(heap::Census& census) {
  for (const auto field : {&heap::Census::scanned_bytes, &heap::Census::pointer_free_bytes}) {
    const size_t bytes = std::min(census.*field, std::exchange(kept_garbage.*field, 0));
    census.*field -= bytes;
    census.unreachable_bytes += bytes;
  }
}

void scan_uncollectable_objects(Tracer& tracer) {
  const roots::Origin origin{.kind = roots::Origin::Kind::heap, .name = "uncollectable block"};
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (!heap::kind_traits[unit.kind].uncollectable) return;
    heap::for_each_object_in(unit, [&](const heap::Object& object) {
      if (!heap::is_marked(object)) tracer.visit_word(object.begin, origin);
    });
  });
}

}  // namespace

Cycle run_cycle(const roots::StoppedThread& caller, Trigger trigger) {
  Cycle cycle = begin_cycle(trigger);
  heap::Census census;
  size_t cached_bytes = 0;
  heap::finish_sweep();
  pause(caller, cycle, 0, [&](const roots::StoppedWorld& world) {
    prepare_heap(world, cycle);
    cached_bytes = heap::mark_cached_slots();
    if (const Skip skip = scan_roots(world, *state.marking, cycle); skip != Skip::none) return skip;
    state.marking->drain();
    if (const Skip skip = end_marking(cycle); skip != Skip::none) return skip;
    census = heap::take_census();
    return Skip::none;
  });
  end_cycle(cycle, census, cached_bytes);
  return cycle;
}

Cycle begin_cycle(Trigger trigger) {
  dismiss_janitor();
  Cycle cycle{.number = ++state.cycles, .trigger = trigger};
  cycle.with_grace = state.settings.grace && trigger == Trigger::growth;
  if (state.marking == nullptr) state.marking = Marking::create(*state.client);
  if (state.marking == nullptr) {
    cycle.skip = Skip::out_of_memory;
    return cycle;
  }
  state.marking->begin(trigger != Trigger::inspection, state.settings.markers);
  state.client->on_event(Event::start);
  return cycle;
}

void pause(const roots::StoppedThread& caller, Cycle& cycle, int running_helper,
           FunctionRef<Skip(const roots::StoppedWorld&)> body) {
  if (cycle.skip != Skip::none) return;
  Client& client = *state.client;
  cycle.skip = Skip::abandoned;  // unless the client lets the pause happen
  client.around_pause([&] {
    client.on_event(Event::stopping);
    const uint64_t start = os::now();
    {
      roots::StopRequest request = client.threads_to_stop();
      request.helper = running_helper;
      const roots::StoppedWorld world(request, caller);
      client.on_event(Event::stopped);
      cycle.skip = world.skip() != Skip::none ? world.skip() : body(world);
      client.on_event(Event::resuming);
    }
    const uint64_t length = os::now() - start;
    cycle.pause_ns = std::max(cycle.pause_ns, length);
    tally_pause(length);
    client.on_event(Event::resumed);
  });
}

void recover_caches(const roots::StoppedWorld& world, bool from_all) {
  heap::recover_from_idle_threads(from_all, [&](int id) {
    const auto threads = world.threads();
    return std::any_of(threads.begin(), threads.end(),
                       [&](const auto& thread) { return thread.id == id; });
  });
}

void prepare_heap(const roots::StoppedWorld& world, const Cycle& cycle) {
  recover_caches(world, cycle.trigger == Trigger::request || cycle.trigger == Trigger::exhaustion);
  if (kChecked && state.client->threads_to_stop().all_threads) heap::validate();
  state.client->on_event(Event::mark_start);
}

Skip scan_roots(const roots::StoppedWorld& world, Tracer& tracer, const Cycle& cycle) {
  if (state.marking != nullptr) state.marking->take_root_bytes();
  if (const Skip skip = state.client->scan_roots(world, tracer, cycle); skip != Skip::none)
    return skip;
  scan_uncollectable_objects(tracer);
  for_each_observer([&](Observer& observer) { observer.scan_roots(tracer); });
  return Skip::none;
}

Skip end_marking(Cycle& cycle) {
  if (!state.marking->was_sound()) return Skip::unreadable_memory;
  cycle.root_bytes = state.marking->take_root_bytes();
  cycle.reclaims = cycle.trigger != Trigger::inspection && !os::options().keep_leaks &&
                   !heap::reclaiming_was_stopped();
  state.client->on_event(Event::mark_end);
  let_observers_mark(cycle);
  // Until the pacer has seen the census, nobody knows which of the freed blocks will be wanted.
  heap::reserve_memory(SIZE_MAX);
  heap::start_sweep({cycle.reclaims, cycle.with_grace, os::options().stress != 0});
  return Skip::none;
}

void end_cycle(Cycle& cycle, heap::Census census, size_t cached_bytes) {
  if (state.marking != nullptr) state.marking->end();
  if (cycle.skip != Skip::none) heap::clear_marks();
  // Whoever asks for a collection expects its garbage to be gone.
  const bool asked = cycle.trigger != Trigger::growth && cycle.trigger != Trigger::stress;
  if (asked) heap::finish_sweep();

  discount_kept_garbage(census);
  const size_t marked = census.scanned_bytes + census.pointer_free_bytes;
  cycle.live_bytes = marked - std::min(marked, cached_bytes);
  cycle.reclaimed_bytes = census.reclaimed_bytes;
  cycle.unreachable_bytes = census.unreachable_bytes;
  cycle.heap_bytes = heap::pool_usage().in_use;
  tally_cycle(cycle);

  state.pacer.on_cycle(state.settings, cycle, census, Pacer::Moment::now());
  state.heap_limit = state.pacer.checkpoint();
  heap::reserve_memory(asked ? 0 : state.pacer.working_size());
  // That can take long, so between short pauses it is left to the janitor.
  if (asked || !cycle.concurrent) heap::release_surplus_units();
  for_each_observer([&](Observer& observer) { observer.after_cycle(cycle); });
  cycle_ended = true;
  if (cycle.trigger != Trigger::inspection) call_janitor();
}

bool take_cycle_ended() { return std::exchange(cycle_ended, false); }

bool Cycle::will_reclaim(const heap::Object& object) const {
  return reclaims && !heap::is_marked(object) && (!with_grace || heap::was_unreachable(object));
}

}  // namespace msgc::collector
