#include "collector/pacing/schedule.h"

#include "collector/fork.h"
#include "collector/state.h"
#include "heap/pool.h"
#include "heap/thread_cache.h"
#include "os/limits/address_limit.h"
#include "os/limits/limits.h"

namespace msgc::collector {
namespace {

std::optional<size_t> system_room(size_t heap_bytes) {
  // Asking the system takes longer than collecting a heap this small.
  constexpr size_t kTinyHeap = 4 * kMiB;
  if (heap_bytes < kTinyHeap) return std::nullopt;
  std::optional<size_t> room = os::memory_room();
  if (room) *room += heap::pool_usage().idle;
  // Half of the address space that is left is for the program's own mappings and threads.
  if (const std::optional<size_t> unmapped = os::address_space_room()) {
    room = std::min(room.value_or(SIZE_MAX),
                    *unmapped / 2 + heap::mapped_bytes() - heap::pool_usage().in_use);
  }
  return room;
}

// What goes into free slots during a cycle counts as growth. If it is lost, it stays for several
// cycles, and the heap has to grow by as much meanwhile.
size_t with_filled_slots(size_t heap_bytes) {
  const uint64_t handed_out = state.handed_out, before = state.started_at_handed_out;
  return std::max(heap_bytes,
                  handed_out > before ? state.started_at_size + (handed_out - before) : 0);
}

// How far the heap has grown beyond the size at which the cycle under way should have been over.
// Growth with live data is no reason to hurry.
size_t overshoot(size_t filled_bytes) {
  const Pacer& pacer = state.pacer;
  const size_t leeway = pacer.expects_garbage() ? pacer.headroom() / 8 : pacer.headroom() / 2;
  const size_t goal = std::max(std::min(pacer.goal(), state.started_at_size + pacer.headroom() / 2),
                               state.started_at_size + leeway);
  return excess(filled_bytes, goal);
}

Haste haste_at(size_t heap_bytes, size_t wanted) {
  // A request may be freed again at once, so a large one hastens a pause only near a limit. There
  // it needs the blocks that were freed during the cycle.
  const size_t large = state.pacer.headroom() / 4;
  if (wanted > large && heap_bytes + wanted > state.halfway) return Haste::urgent;
  heap_bytes += state.collection->is_marking() ? std::min(wanted, large) : wanted;
  const size_t filled_bytes = with_filled_slots(heap_bytes);
  if (filled_bytes > state.ceiling) return Haste::urgent;
  const size_t over = overshoot(filled_bytes);
  if (over == 0) return Haste::none;
  // Once the marks are complete, hurrying stops no other thread.
  const size_t headroom = state.pacer.headroom();
  return over > (state.collection->is_marking() ? headroom : headroom / 4) ? Haste::urgent
                                                                           : Haste::behind;
}

// A thread that outruns the cycle pays in proportion to what it allocates and to the overshoot,
// but never so much that it would count as a stall.
void keep_pace(const world::StoppedThread& caller, size_t wanted) {
  const size_t heap_bytes = heap::pool_usage().in_use;
  const size_t over = overshoot(with_filled_slots(heap_bytes));
  const uint64_t ns_per_byte = 2 + 32 * over / (state.pacer.headroom() + 1);
  const uint64_t until =
      os::now() + std::min(wanted * ns_per_byte, state.settings.max_pause_ns / 2);
  const Haste haste = haste_at(heap_bytes, wanted);
  // The count guards against a clock that a seccomp filter has stopped.
  for (unsigned step = 0; step < 100 && !state.collection->advance(caller, haste); ++step) {
    if (haste == Haste::none || os::now() >= until) break;
  }
}

// How far ahead of the pacer's goal the next cycle should start, going by the last.
size_t concurrent_lead() {
  const size_t headroom = state.pacer.headroom();
  const size_t growth = state.collection != nullptr ? state.collection->growth_while_marking() : 0;
  if (growth == 0 && state.settings.concurrent != os::Concurrency::always) return 0;
  return std::clamp(growth + growth / 8, headroom / 8, headroom / 2);
}

void take_bearings(size_t heap_bytes, std::optional<size_t> room) {
  // Evidence takes several cycles to gather, and they all have to fit in the room.
  state.ceiling = room ? heap_bytes + *room / (state.settings.needs_evidence ? 16 : 4) : SIZE_MAX;
  if (const size_t cap = state.settings.max_heap)
    room = std::min(room.value_or(SIZE_MAX), excess(cap, heap_bytes));
  state.halfway = room ? heap_bytes + *room / 2 : SIZE_MAX;
  state.started_at_size = heap_bytes;
  state.started_at_handed_out = state.handed_out = heap::handed_out_bytes();
}

void start_cycle_if_due(const world::StoppedThread& caller, size_t wanted) {
  const size_t heap_bytes = heap::pool_usage().in_use;
  const std::optional<size_t> room = system_room(heap_bytes + wanted);
  const bool due = state.pacer.due(state.settings,
                                   {heap_bytes, Pacer::Moment::now(state.settings), room, wanted},
                                   concurrent_lead());
  follow_pacer();
  if (!due) return;
  take_bearings(heap_bytes, room);
  start_cycle(caller, Trigger::growth);
  // A large request waits for the judge, whose verdicts may make room for it.
  if (state.cycle_under_way && !state.collection->is_marking()) keep_pace(caller, wanted);
}

bool has_filled_free_slots() { return state.handed_out > state.handed_out_limit; }

}  // namespace

void take_bearings() {
  const size_t heap_bytes = heap::pool_usage().in_use;
  take_bearings(heap_bytes, system_room(heap_bytes));
}

void follow_pacer() {
  state.heap_limit = state.pacer.checkpoint();
  state.handed_out_limit = state.pacer.allocation_checkpoint();
  state.handed_out = 0;
}

bool pace_now_and_then() {
  constexpr size_t kBytesPerLook = 256 * kKiB;
  static constinit thread_local uint64_t looked_at = 0;
  const heap::ThreadHeap* const own = heap::this_thread.own;
  if (state.handed_out_limit == UINT64_MAX || own == nullptr ||
      load_relaxed(own->allocated_bytes) - looked_at < kBytesPerLook)
    return false;
  looked_at = load_relaxed(own->allocated_bytes);
  state.handed_out = heap::handed_out_bytes();
  if (state.cycle_under_way || !has_filled_free_slots()) return false;
  pace(0, state.cycles_ended);
  return true;
}

void pace(size_t wanted, uint64_t cycles_ended) {
  if (is_disabled() || Exclusive::held_by_caller()) return;
  // A reserve that the program has asked for is there to be used.
  if (!state.cycle_under_way && heap::requested_reserve() >= std::max(wanted, heap::kUnitSize))
    return;
  const size_t before = heap::pool_usage().in_use;
  if (state.cycle_under_way && !state.collection->needs(haste_at(before, wanted))) return;
  if (!try_lock_exclusive()) {
    // Another thread is probably at it. Waiting is needed only to keep the heap in bounds.
    const size_t bound =
        std::min<size_t>(state.heap_limit + state.pacer.headroom() / 8, state.ceiling);
    const bool far_ahead =
        state.cycle_under_way ? haste_at(before, wanted) != Haste::none : before > bound;
    if (!far_ahead) return;
    Exclusive::lock();
  }
  const size_t heap_bytes = heap::pool_usage().in_use + wanted;
  const bool has_room = (heap_bytes <= state.heap_limit && !has_filled_free_slots()) ||
                        state.cycles_ended != cycles_ended;
  if (is_disabled() || (!state.cycle_under_way && has_room)) {
    // Nothing is due any more. To ask just after a cycle would only raise the limit for no need.
  } else if (!know_or_adopt_process()) {
    if (heap_bytes - wanted > state.pacer.goal())
      skip_cycle(Trigger::growth, Skip::unknown_process);
  } else {
    run_as_collector([&](const world::StoppedThread& caller) {
      if (!state.cycle_under_way) return start_cycle_if_due(caller, wanted);
      keep_pace(caller, wanted);
    });
  }
  unlock_and_notify();
}

bool collect_if_due() {
  ensure_started();
  pace(0, state.cycles_ended);
  return state.cycle_under_way;
}

}  // namespace msgc::collector
