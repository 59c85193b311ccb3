#include "collector/collection.h"

#include <algorithm>
#include <new>

#include "collector/evidence/evidence.h"
#include "collector/pause.h"
#include "collector/state.h"
#include "collector/tally.h"
#include "heap/large.h"
#include "heap/lookup.h"
#include "heap/thread_heap.h"
#include "heap/validate.h"
#include "os/address_limit.h"
#include "os/clock.h"
#include "os/metadata.h"

namespace msgc::collector {

using roots::Skip;

namespace {

constexpr uint64_t kAssist = 300 * os::kMicrosecond;
constexpr uint64_t kShortestRest = os::kMillisecond;
constexpr uint64_t kLongestRest = os::kSecond;

constinit thread_local bool cycle_ended = false;

void nap() {
  const os::Futex never{0};
  os::futex_wait(never, 0, 50 * os::kMicrosecond);
}

void account_for(Cycle& cycle, const heap::Census& census) {
  cycle.heap_bytes = heap::pool_usage().in_use;
  tally_cycle(cycle);
  // Inspections on a timer must not put off the cycle that reclaims.
  if (cycle.trigger == Trigger::inspection) return;
  state.pacer.on_cycle(state.settings, cycle, census, Pacer::Moment::now());
  state.heap_limit = state.pacer.checkpoint();
}

}  // namespace

Collection* Collection::create(Client& client) {
  void* const memory = os::allocate_metadata(sizeof(Collection));
  return memory == nullptr ? nullptr : new (memory) Collection(client);
}

Cycle Collection::run(const roots::StoppedThread& caller, Trigger trigger) {
  begin(trigger, stopped_);
  heap::finish_sweep();
  phase_ = Phase::wants_pause;
  return *advance(caller, Haste::urgent);
}

bool Collection::start_concurrently(Trigger trigger) {
  helper_.dismiss();
  if (heap::protection_was_changed()) note_obstacle("heap_protected");
  // What the heap grows by meanwhile stays mapped, and the program's own mappings would fail.
  if (os::address_space_room().value_or(SIZE_MAX) < 256 * kMiB) note_obstacle("address_space");
  if (state.cycles >= retry_at_cycle_) {
    begin(trigger, tracked_);
    cycle_.concurrent = true;
    allocated_at_start_ = heap::total_allocated_bytes();
    pinned_blocks_.emplace();
    small_pages_only_.emplace();
    const auto help = [](void* self) { static_cast<Collection*>(self)->help(); };
    if (tracked_.begin() && helper_.start(help, this)) {
      state.cycle_under_way = true;
      return true;
    }
    abandon();
    note_obstacle("no_helper_thread");
  }
  tally_fallback(obstacle_);
  return false;
}

void Collection::begin(Trigger trigger, Way& way) {
  state.janitor.dismiss();
  way_ = &way;
  cycle_ = {.number = ++state.cycles, .trigger = trigger};
  cycle_.with_grace = state.settings.grace && cycle_.policy().unasked;
  pauses_ = 0;
  cached_bytes_ = 0;
  census_ = kept_garbage_ = {};
  phase_ = Phase::marking;
  marking_.begin(state.settings.markers);
  client_.on_event(Event::start);
}

// The helper's whole life.
void Collection::help() {
  Way& way = *way_;
  heap::finish_sweep();
  for (uint64_t rest = kShortestRest;;) {
    uint32_t wake_count = 0;
    {
      const os::Guard turn(turn_);
      wake_count = helper_.wake_count();
      if (phase_ == Phase::counting) break;
      // A program that allocates no more never comes for the pause.
      rest = phase_ == Phase::wants_pause ? std::min(2 * rest, kLongestRest) : kShortestRest;
      way.mark_beside(helper_);
      const bool gives_up = helper_.dismissed() || !way.failure().empty();
      phase_ = gives_up ? Phase::marking : Phase::wants_pause;
      if (gives_up) break;
    }
    helper_.rest(wake_count, rest);
  }
  way.let_go();
  if (phase_ == Phase::counting) {
    take_census();
  } else {
    phase_ = Phase::failed;
  }
  way.tidy_up(helper_);
}

bool Collection::needs(Haste haste) const {
  const Phase phase = phase_;
  return haste != Haste::none || phase == Phase::wants_pause || phase >= Phase::counted;
}

std::optional<Cycle> Collection::advance(const roots::StoppedThread& caller, Haste haste) {
  do {
    const Phase phase = phase_;
    if (phase == Phase::counted) return end();
    if (phase == Phase::failed) return fall_back(caller);
    if (phase == Phase::wants_pause && turn_.try_lock()) {
      if (const std::optional<Cycle> ended = pause_once(caller, haste)) return ended;
    } else if (haste != Haste::none &&
               (phase == Phase::counting || pauses_ == 0 || !way_->assist(kAssist))) {
      nap();
    }
  } while (haste == Haste::urgent);
  return std::nullopt;
}

// The caller has the turn, and this gives it back.
std::optional<Cycle> Collection::pause_once(const roots::StoppedThread& caller, Haste haste) {
  const bool wanted = phase_ == Phase::wants_pause;
  if (wanted) {
    phase_ = Phase::marking;
    const PauseResult result = pause(caller, helper_.thread_id(), [&](const auto& world) {
      return mark_in_pause(world, haste);
    });
    cycle_.skip = result.skip;
    cycle_.pause_ns = std::max(cycle_.pause_ns, result.nanoseconds);
    if (phase_ == Phase::reviewing) start_sweep();
  }
  const bool skipped = cycle_.skip != Skip::none;
  const bool failed = wanted && !way_->failure().empty();
  if (skipped || failed) marking_.end();  // the helper must not go on with what is left
  turn_.unlock();
  helper_.wake();
  if (failed) return fall_back(caller);
  return skipped ? std::optional(end()) : std::nullopt;
}

Skip Collection::mark_in_pause(const roots::StoppedWorld& world, Haste haste) {
  if (pauses_ == 0) {
    recover_caches(world, cycle_.policy().takes_all_caches);
    if (kChecked && client_.threads_to_stop().all_threads) heap::validate();
    client_.on_event(Event::mark_start);
  }
  marking_.take_root_bytes();
  const Way::Progress progress =
      way_->mark_in_pause({world, cycle_, pauses_++, haste == Haste::urgent});
  if (!progress.complete) return progress.skip;
  cached_bytes_ = progress.cached_bytes;
  return end_marking();
}

// All that is reachable is marked.
Skip Collection::end_marking() {
  cycle_.root_bytes = marking_.take_root_bytes();
  cycle_.reclaims =
      cycle_.policy().reclaims && !os::options().keep_leaks && !heap::reclaiming_was_stopped();
  cycle_.judged = cycle_.reclaims && cycle_.with_grace && state.settings.needs_evidence;
  if (cycle_.reclaims && !cycle_.judged) evidence.mark_protected(marking_);
  client_.on_event(Event::mark_end);
  if (client_.reviews_marks_beside_program()) {
    pinned_blocks_.emplace();
    heap::mark_new_slots_until_sweep();
    phase_ = Phase::reviewing;
  } else {
    start_sweep();
  }
  return Skip::none;
}

// The observers see the marks first.
void Collection::start_sweep() {
  let_observers_mark();
  kept_memory_.emplace();
  heap::start_sweep({cycle_.reclaims, cycle_.with_grace, os::options().stress != 0, cycle_.judged});
  pinned_blocks_.reset();
  phase_ = Phase::counting;
  if (cycle_.concurrent) {
    growth_while_marking_ = heap::total_allocated_bytes() - allocated_at_start_;
    cycle_.allocated_meanwhile = growth_while_marking_;
  } else {
    take_census();
  }
}

void Collection::let_observers_mark() {
  bool measures = false;
  for_each_observer([&](Observer& observer) { measures |= observer.may_keep_garbage(); });
  measures &= cycle_.reclaims;
  const heap::Census before = measures ? heap::count_marked() : heap::Census{};
  for_each_observer([&](Observer& observer) { observer.after_marking(marking_, cycle_); });
  const heap::Census after = measures ? heap::count_marked() : heap::Census{};
  kept_garbage_ = {
      after.scanned_bytes - std::min(after.scanned_bytes, before.scanned_bytes),
      after.pointer_free_bytes - std::min(after.pointer_free_bytes, before.pointer_free_bytes)};
}

void Collection::take_census() {
  census_ = heap::take_census();
  if (cycle_.judged) cycle_.held_bytes = evidence.judge(census_, marking_.job().shape);
  for (const auto field : {&heap::Census::scanned_bytes, &heap::Census::pointer_free_bytes}) {
    const size_t bytes = std::min(census_.*field, kept_garbage_.*field);
    census_.*field -= bytes;
    census_.unreachable_bytes += bytes;
  }
  phase_ = Phase::counted;
}

Cycle Collection::end() {
  if (cycle_.skip != Skip::none) {
    helper_.dismiss();
    heap::clear_marks();
  }
  const Policy& policy = cycle_.policy();
  if (policy.awaited) heap::finish_sweep();
  const size_t marked = census_.scanned_bytes + census_.pointer_free_bytes;
  cycle_.live_bytes = marked - std::min(marked, cached_bytes_);
  cycle_.reclaimed_bytes = census_.reclaimed_bytes;
  cycle_.unreachable_bytes = census_.unreachable_bytes;
  account_for(cycle_, census_);

  heap::reserve_memory(policy.awaited ? 0 : state.pacer.working_size());
  leave();
  // That can take long, so between short pauses it is left to the janitor.
  if (policy.awaited || !cycle_.concurrent) heap::release_surplus_units();
  for_each_observer([&](Observer& observer) { observer.after_cycle(cycle_); });
  cycle_ended = true;
  if (policy.reclaims) state.janitor.call();
  return cycle_;
}

void Collection::abandon() {
  helper_.dismiss();
  heap::clear_marks();
  leave();
  --state.cycles;
}

void Collection::leave() {
  marking_.end();
  pinned_blocks_.reset();
  small_pages_only_.reset();
  kept_memory_.reset();
  phase_ = Phase::over;
  state.cycle_under_way = false;
  state.heap_limit = state.pacer.checkpoint();
}

void Collection::settle() {
  helper_.dismiss();
  if (phase_ == Phase::counted) {
    end();
  } else if (phase_ != Phase::over) {
    abandon();
  }
}

Cycle Collection::fall_back(const roots::StoppedThread& caller) {
  abandon();
  note_obstacle(way_->failure());
  tally_fallback(obstacle_);
  return run(caller, cycle_.trigger);
}

void Collection::note_obstacle(std::string_view reason) {
  constexpr uint64_t kCyclesBetweenTries = 16;
  obstacle_ = reason;
  retry_at_cycle_ = state.cycles + kCyclesBetweenTries;
}

Cycle skip_cycle(Trigger trigger, Skip reason) {
  Cycle cycle{.number = ++state.cycles, .trigger = trigger, .skip = reason};
  account_for(cycle, {});
  return cycle;
}

bool take_cycle_ended() { return std::exchange(cycle_ended, false); }

bool Cycle::will_reclaim(const heap::Object& object) const {
  if (!reclaims || heap::is_marked(object) || (with_grace && !heap::was_unreachable(object)))
    return false;
  return !judged ||
         (heap::doomed_by_verdict(heap::note_word_of(object)) & heap::slot_bit(object.slot)) != 0;
}

}  // namespace msgc::collector
