#include "collector/concurrent.h"

#include "collector/background.h"
#include "collector/cycle.h"
#include "collector/marking/dirty_pages.h"
#include "collector/marking/verify.h"
#include "collector/tally.h"
#include "heap/block.h"
#include "heap/large.h"
#include "heap/thread_heap.h"
#include "os/address_limit.h"
#include "os/clock.h"

namespace msgc::collector {

using roots::Skip;
using Phase = Background::Phase;

namespace {

constexpr uint64_t kSlice = 300 * os::kMicrosecond;
// After this many pauses, each may mark for twice as long as the one before.
constexpr unsigned kShortPauses = 24;

constinit Background background;
constinit Cycle cycle;
constinit unsigned pauses = 0;
constinit size_t cached_bytes = 0;
constinit uint64_t allocated_at_start = 0;
constinit size_t growth_while_marking = 0;
// What made the last attempt fail. It is tried again only now and then.
constinit std::string_view obstacle;
constinit uint64_t retry_at_cycle = 0;

void note_obstacle(std::string_view reason) {
  constexpr uint64_t kCyclesBetweenTries = 16;
  obstacle = reason;
  retry_at_cycle = state.cycles + kCyclesBetweenTries;
}

void leave_concurrent_mode() {
  heap::pin_blocks(false);
  heap::hold_back_huge_pages(false);
  state.needs_attention = false;
  state.heap_limit = state.pacer.checkpoint();
}

void abandon() {
  background.dismiss();
  state.marking->end();
  heap::clear_marks();
  leave_concurrent_mode();
  --state.cycles;
}

Cycle finish() {
  if (cycle.skip != Skip::none) background.dismiss();
  leave_concurrent_mode();
  end_cycle(cycle, cycle.skip == Skip::none ? background.census() : heap::Census{}, cached_bytes);
  return cycle;
}

bool push_written_pages() {
  const os::PageMap page_map;
  const auto push = [](Range pages) { push_marked_objects(pages, state.marking->lead()); };
  bool tracked = true;
  heap::for_each_mapped_range([&](Range range) {
    const Address end = std::clamp(background.tracked_end(), range.begin, range.end);
    tracked = tracked && os::for_each_written_run(page_map, {range.begin, end}, push);
    if (end < range.end) push({end, range.end});
  });
  return tracked;
}

enum class Outcome : uint8_t { incomplete, complete, tracking_lost };

Skip try_to_complete(const roots::StoppedWorld& world, Haste haste, Outcome& outcome) {
  Marking& marking = *state.marking;
  const bool first = pauses++ == 0;
  if (first) prepare_heap(world, cycle);
  if ((!first && !push_written_pages()) || heap::protection_was_changed()) {
    outcome = Outcome::tracking_lost;
    return Skip::none;
  }
  push_marked_custom_objects(marking.lead());
  if (const Skip skip = scan_roots(world, marking, cycle); skip != Skip::none) return skip;
  const unsigned doublings = std::min(pauses - std::min(pauses, kShortPauses), 20U);
  const bool must_end =
      haste == Haste::urgent || marking.job().overflowed || heap::protection_was_changed();
  if (!must_end && !marking.work_for(kSlice << doublings)) return Skip::none;

  marking.drain();
  if (os::options().verify) verify_marks(world, cycle);
  cached_bytes = heap::mark_cached_slots();
  if (const Skip skip = end_marking(cycle); skip != Skip::none) return skip;
  heap::pin_blocks(false);
  growth_while_marking = cycle.allocated_meanwhile =
      heap::total_allocated_bytes() - allocated_at_start;
  outcome = Outcome::complete;
  return Skip::none;
}

Cycle fall_back(const roots::StoppedThread& caller, std::string_view reason) {
  abandon();
  note_obstacle(reason);
  tally_fallback(reason);
  return run_cycle(caller, cycle.trigger);
}

std::optional<Cycle> pause_once(const roots::StoppedThread& caller, Haste haste) {
  MarkJob& job = state.marking->job();
  Outcome outcome = Outcome::incomplete;
  job.drops_custom = false;
  pause(caller, cycle, background.thread_id(),
        [&](const roots::StoppedWorld& world) { return try_to_complete(world, haste, outcome); });
  job.drops_custom = true;
  job.custom.clear();
  const bool goes_on = cycle.skip == Skip::none && outcome != Outcome::tracking_lost;
  if (!goes_on) state.marking->end();
  background.give_turn_back(outcome == Outcome::complete ? Phase::counting : Phase::marking);
  if (outcome == Outcome::tracking_lost) return fall_back(caller, "tracking_lost");
  return goes_on ? std::nullopt : std::optional(finish());
}

void nap() {
  const os::Futex never{0};
  os::futex_wait(never, 0, 50 * os::kMicrosecond);
}

}  // namespace

bool wants_concurrent_cycles() { return state.settings.concurrent == os::Concurrency::always; }

size_t concurrent_lead() {
  const size_t headroom = state.pacer.headroom();
  return std::clamp(growth_while_marking + growth_while_marking / 8, headroom / 8, headroom / 2);
}

bool start_concurrent_cycle(Trigger trigger) {
  background.dismiss();
  if (heap::protection_was_changed()) note_obstacle("heap_protected");
  // What the heap grows by meanwhile stays mapped, and the program's own mappings would fail.
  if (os::address_space_room().value_or(SIZE_MAX) < 256 * kMiB) note_obstacle("address_space");
  if (state.cycles < retry_at_cycle) {
    tally_fallback(obstacle);
    return false;
  }
  cycle = begin_cycle(trigger);
  cycle.concurrent = true;
  pauses = 0;
  cached_bytes = 0;
  allocated_at_start = heap::total_allocated_bytes();
  Marker* const marker =
      cycle.skip == Skip::none ? state.marking->helper_marker(kBackgroundMarker) : nullptr;
  if (marker != nullptr) {
    state.marking->job().drops_custom = true;
    if (os::options().verify) prepare_to_verify();
    heap::pin_blocks(true);
    if (background.start(*marker)) {
      heap::hold_back_huge_pages(true);
      state.needs_attention = true;
      return true;
    }
    heap::pin_blocks(false);
  }
  --state.cycles;
  note_obstacle("no_helper_thread");
  tally_fallback(obstacle);
  return false;
}

bool concurrent_cycle_needs(Haste haste) {
  const Phase phase = background.phase();
  return haste != Haste::none || phase == Phase::wants_pause || phase >= Phase::done;
}

std::optional<Cycle> advance_concurrent_cycle(const roots::StoppedThread& caller, Haste haste) {
  do {
    const Phase phase = background.phase();
    if (phase == Phase::done) return finish();
    if (phase == Phase::failed) return fall_back(caller, background.failure());
    if (phase == Phase::wants_pause && background.try_take_turn()) {
      if (background.phase() != Phase::wants_pause) {
        background.give_turn_back(background.phase());
      } else if (const std::optional<Cycle> ended = pause_once(caller, haste)) {
        return ended;
      }
    } else if (haste != Haste::none &&
               (phase == Phase::counting || pauses == 0 || state.marking->work_for(kSlice))) {
      nap();
    }
  } while (haste == Haste::urgent);
  return std::nullopt;
}

void settle_concurrent_cycle() {
  background.dismiss();
  if (!state.needs_attention) return;
  if (background.phase() == Phase::done) {
    finish();
  } else {
    abandon();
  }
}

void join_concurrent_helper() {
  background.dismiss();
  background.join_fully();
}

}  // namespace msgc::collector
