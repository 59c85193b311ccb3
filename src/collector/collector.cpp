#include "collector/collector.h"

#include "collector/concurrent.h"
#include "collector/cycle.h"
#include "collector/pacing/janitor.h"
#include "collector/tally.h"
#include "heap/large.h"
#include "heap/pool.h"
#include "heap/scavenge.h"
#include "heap/thread_heap.h"
#include "os/address_limit.h"
#include "os/clock.h"
#include "os/limits.h"

namespace msgc::collector {
namespace {

using roots::StoppedThread;

void unlock_and_notify() {
  Exclusive::unlock();
  if (Exclusive::held_by_caller() || !take_cycle_ended()) return;
  const int saved_errno = errno;
  for_each_observer([](Observer& observer) { observer.after_unlock(); });
  errno = saved_errno;
}

// The child of a vfork shares the heap with threads that it cannot stop.
Cycle skip_in_unknown_process(Trigger trigger) {
  const Cycle cycle{.number = ++state.cycles,
                    .trigger = trigger,
                    .skip = roots::Skip::unknown_process,
                    .heap_bytes = heap::pool_usage().in_use};
  tally_cycle(cycle);
  state.pacer.on_cycle(state.settings, cycle, {}, Pacer::Moment::now());
  state.heap_limit = state.pacer.checkpoint();
  return cycle;
}

void settle_any_concurrent_cycle() {
  if (state.needs_attention)
    run_as_collector([](const StoppedThread&) { settle_concurrent_cycle(); });
}

std::optional<size_t> system_room() {
  std::optional<size_t> room = os::memory_room();
  if (room) *room += heap::pool_usage().idle;
  if (const std::optional<size_t> unmapped = os::address_space_room()) {
    room = std::min(room.value_or(SIZE_MAX),
                    *unmapped + heap::mapped_bytes() - heap::pool_usage().in_use);
  }
  return room;
}

// Near a limit of the system, a concurrent cycle has to end before the heap is this large.
constinit std::atomic<size_t> ceiling{SIZE_MAX};

Haste haste_at(size_t heap_bytes) {
  if (heap_bytes > ceiling) return Haste::urgent;
  const size_t goal = std::max(state.pacer.goal(), state.pacer.checkpoint());
  if (heap_bytes <= goal) return Haste::none;
  return heap_bytes - goal > std::max(state.pacer.headroom(), goal) ? Haste::urgent : Haste::behind;
}

void start_cycle_if_due(const StoppedThread& caller, size_t heap_bytes) {
  const bool concurrent = wants_concurrent_cycles();
  const std::optional<size_t> room = system_room();
  ceiling = room ? heap_bytes + *room / 4 : SIZE_MAX;
  const std::optional<Trigger> trigger = state.pacer.due(
      state.settings, {heap_bytes, Pacer::Moment::now(), room}, concurrent ? concurrent_lead() : 0);
  state.heap_limit = state.pacer.checkpoint();
  if (!trigger) return;
  if (concurrent && trigger == Trigger::growth && start_concurrent_cycle(*trigger)) return;
  settle_concurrent_cycle();
  run_cycle(caller, *trigger);
}

// The lock is dropped between the steps, so that no other thread waits long for it.
Cycle await_concurrent_cycle(uint64_t number, Trigger trigger) {
  std::optional<Cycle> ended;
  while (!ended && state.needs_attention && state.cycles == number && !is_disabled()) {
    run_as_collector([&](const StoppedThread& caller) {
      ended = advance_concurrent_cycle(caller, Haste::behind);
    });
    Exclusive::unlock();
    Exclusive::lock();
  }
  if (ended) return *ended;
  if (state.cycles >= number || is_disabled()) return {.number = number, .trigger = trigger};
  settle_any_concurrent_cycle();
  run_as_collector([&](const StoppedThread& caller) { ended = run_cycle(caller, trigger); });
  return ended.value_or(Cycle{});
}

Cycle collect_locked(Trigger trigger) {
  if (is_disabled() && trigger != Trigger::inspection) return {};
  if (!know_or_adopt_process()) return skip_in_unknown_process(trigger);
  const bool concurrent =
      wants_concurrent_cycles() && (trigger == Trigger::request || trigger == Trigger::stress);
  Cycle cycle;
  run_as_collector([&](const StoppedThread& caller) {
    if (trigger == Trigger::stress && state.needs_attention)
      advance_concurrent_cycle(caller, Haste::urgent);
    settle_concurrent_cycle();
    if (trigger == Trigger::exhaustion) heap::empty_unused_caches();
    if (!concurrent || !start_concurrent_cycle(trigger)) cycle = run_cycle(caller, trigger);
  });
  if (state.needs_attention && trigger == Trigger::request)
    return await_concurrent_cycle(state.cycles, trigger);
  return cycle;
}

class RootForwarder final : public Tracer {
 public:
  explicit RootForwarder(roots::Visitor& visitor) : visitor_(visitor) {}
  void visit(Range bytes, const roots::Origin& origin) override { visitor_.visit(bytes, origin); }
  void mark(Address word) override { visit_word(word, kRecord); }
  void mark_field(Address word) override { mark(word); }
  void mark_fields(Range words) override { visit(words, kRecord); }
  void mark_children(const heap::Object& object) override {
    if (heap::kind_traits[object.kind].contents != heap::Contents::pointer_free)
      mark_fields(object.bytes());
  }
  void drain() override {}

 private:
  static constexpr roots::Origin kRecord{.kind = roots::Origin::Kind::heap, .name = "a finalizer"};
  roots::Visitor& visitor_;
};

}  // namespace

Cycle collect(Trigger trigger) {
  ensure_started();
  if (Exclusive::held_by_caller()) return {};
  Exclusive::lock();
  const Cycle cycle = collect_locked(trigger);
  unlock_and_notify();
  return cycle;
}

void pace(size_t wanted) {
  if (is_disabled() || Exclusive::held_by_caller()) return;
  const size_t before = heap::pool_usage().in_use + wanted;
  if (state.needs_attention && !concurrent_cycle_needs(haste_at(before))) return;
  if (!try_lock_exclusive()) {
    // Another thread is probably at it. Waiting is needed only to keep the heap in bounds.
    if (before <=
        std::max(state.heap_limit.load(), state.pacer.goal()) + state.pacer.headroom() / 8)
      return;
    Exclusive::lock();
  }
  const size_t heap_bytes = heap::pool_usage().in_use + wanted;
  if (is_disabled() || (!state.needs_attention && heap_bytes <= state.heap_limit)) {
    // Nothing is due any more.
  } else if (!know_or_adopt_process()) {
    if (heap_bytes > state.pacer.goal()) skip_in_unknown_process(Trigger::growth);
  } else {
    run_as_collector([&](const StoppedThread& caller) {
      if (!state.needs_attention) return start_cycle_if_due(caller, heap_bytes);
      advance_concurrent_cycle(caller, haste_at(heap_bytes));
    });
  }
  unlock_and_notify();
}

bool collect_if_due() {
  ensure_started();
  pace(0);
  return state.needs_attention;
}

roots::Skip inspect_roots(FunctionRef<void(RootScan)> look) {
  if (!in_known_process()) return roots::Skip::unknown_process;
  if (Exclusive::held_by_caller() || state.stack.empty()) return roots::Skip::abandoned;
  const Exclusive exclusive;
  Cycle cycle{.trigger = Trigger::request};
  run_as_collector([&](const StoppedThread& caller) {
    settle_concurrent_cycle();
    dismiss_janitor();
    heap::finish_sweep();
    pause(caller, cycle, 0, [&](const roots::StoppedWorld& world) {
      look([&](roots::Visitor& visitor) {
        RootForwarder forwarder(visitor);
        return scan_roots(world, forwarder, cycle);
      });
      return roots::Skip::none;
    });
  });
  return cycle.skip;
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
  settle_any_concurrent_cycle();
  join_concurrent_helper();
  dismiss_janitor_fully();
  if (state.marking != nullptr) state.marking->dismiss_helpers();
}

void before_heap_protection() {
  if (heap::protection_was_changed() && !state.needs_attention) return;
  const Exclusive exclusive;
  heap::note_changed_protection();
  if (in_known_process()) settle_any_concurrent_cycle();
}

bool trim() {
  if (!state.started) return false;
  const bool may_pause = !Exclusive::held_by_caller() && !is_disabled();
  const Exclusive exclusive;
  if (!in_known_process()) return false;
  settle_any_concurrent_cycle();
  join_concurrent_helper();
  if (may_pause && heap::other_threads_have_caches()) {
    run_as_collector([](const StoppedThread& caller) {
      Cycle none;
      dismiss_janitor();
      pause(caller, none, 0, [](const roots::StoppedWorld& world) {
        recover_caches(world, true);
        return roots::Skip::none;
      });
    });
  }
  heap::empty_unused_caches();
  const bool scavenged = heap::scavenge_all();
  return heap::release_idle_units() || scavenged;
}

}  // namespace msgc::collector
