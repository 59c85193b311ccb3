#include "collector/collection.h"

#include <algorithm>
#include <new>

#include "collector/pacing/schedule.h"
#include "collector/pause.h"
#include "collector/state.h"
#include "collector/tally.h"
#include "heap/large.h"
#include "heap/lookup.h"
#include "heap/shelf.h"
#include "heap/thread_heap.h"
#include "heap/validate.h"
#include "os/clock.h"
#include "os/limits/usage.h"
#include "os/memory/metadata.h"
#include "sites/evidence.h"

namespace msgc::collector {

namespace {

constexpr uint64_t kAssist = 300 * os::kMicrosecond;
constexpr uint64_t kNap = 50 * os::kMicrosecond;
constexpr uint64_t kShortestRest = os::kMillisecond;
constexpr uint64_t kLongestRest = os::kSecond;

constinit thread_local bool cycle_ended = false;

// Observers of objects need real marks, and near a limit there is no time for a second try.
bool may_scout(Trigger trigger) {
  const size_t heap_bytes = heap::pool_usage().in_use;
  return policy_of(trigger).unasked && state.settings.concurrent == os::Concurrency::automatic &&
         !state.pacer.expects_garbage() && state.ceiling >= heap_bytes + heap_bytes / 8 &&
         os::options().report == nullptr && !observers_may_keep_garbage() &&
         !observers_can_revive();
}

// What is allocated after `allocated_bytes` belongs to the next interval.
void account_for(Cycle& cycle, const heap::Census& census, uint64_t allocated_bytes) {
  cycle.heap_bytes = heap::pool_usage().in_use;
  if (!cycle.scouted) tally_cycle(cycle);
  // Inspections on a timer must not put off the cycle that reclaims.
  if (cycle.trigger == Trigger::inspection) return;
  state.pacer.on_cycle(state.settings, cycle, census, {os::now(), allocated_bytes});
  follow_pacer();
  ++state.cycles_ended;
}

}  // namespace

Collection* Collection::create(Client& client) {
  void* const memory = os::allocate_metadata(sizeof(Collection));
  return memory == nullptr ? nullptr : new (memory) Collection(client);
}

std::optional<Cycle> Collection::start(const world::StoppedThread& caller, Trigger trigger,
                                       bool concurrently) {
  // A program that ends every cycle early, as by changing its user, would never have one completed.
  constexpr unsigned kMostGivenUp = 2;
  helper_.dismiss();
  if (concurrently && given_up_ <= kMostGivenUp) {
    while (Way* const way = ways_.begin_concurrent(state.cycles, may_scout(trigger))) {
      begin(trigger, *way);
      cycle_.concurrent = true;
      pinned_blocks_.emplace();
      if (!ways_.is_scouting(*way)) small_pages_only_.emplace();
      if (way->needs_own_descriptors() ? start_helper_in_stop(caller) : start_helper())
        return std::nullopt;
      abandon();
      ways_.note_failure(*way, "no_helper_thread", state.cycles);
    }
  }
  if (concurrently) tally_fallback(given_up_ > kMostGivenUp ? "given_up" : ways_.obstacle());
  begin(trigger, ways_.stopped());
  prepare_marks();
  phase_ = Phase::wants_pause;
  turn_.lock();
  if (const std::optional<Cycle> skipped = pause_once(caller, Haste::urgent)) return skipped;
  if (phase_ == Phase::counting) {
    const uint64_t before = os::now();
    take_census();
    cycle_.marking_cpu_ns += os::now() - before;
  }
  // The judge takes about a nanosecond for a byte.
  const bool judging_is_long = state.settings.concurrent != os::Concurrency::never &&
                               census_.unreachable_bytes > state.settings.max_pause_ns;
  if (phase_ == Phase::judging && judging_is_long && start_helper()) return std::nullopt;
  if (phase_ == Phase::judging) judge();
  return end();
}

void Collection::begin(Trigger trigger, Way& way) {
  state.janitor.dismiss();
  way_ = &way;
  cycle_ = {.number = ++state.cycles, .trigger = trigger};
  cycle_.with_grace = state.settings.grace && cycle_.policy().unasked;
  pauses_ = 0;
  cached_bytes_ = 0;
  census_ = kept_garbage_ = {};
  allocated_at_start_ = allocated_at_sweep_ = Pacer::count_allocation(state.settings);
  phase_ = Phase::marking;
  // Finalizers and weak links act on the marks alone, before the judge has held anything.
  marking_.sets_dead_stacks_aside =
      will_be_judged() && !observers_may_keep_garbage() && !observers_can_revive();
  marking_.begin(state.settings.markers);
  way.on_marking_begun();
  client_.on_event(Event::start);
}

bool Collection::will_be_judged() const {
  return cycle_.with_grace && state.settings.needs_evidence;
}

void Collection::prepare_marks() {
  heap::finish_sweep();
  if (std::exchange(state.has_stale_marks, false)) heap::clear_marks();
}

bool Collection::start_helper() {
  if (!helper_.start([](void* self) { static_cast<Collection*>(self)->help(); }, this))
    return false;
  state.cycle_under_way = true;
  tender_.call();
  return true;
}

// A table of its own starts as a copy of the program's. Until that has been emptied, closing a
// descriptor would neither end a connection nor take it out of an epoll set, so the program waits.
bool Collection::start_helper_in_stop(const world::StoppedThread& caller) {
  bool started = false;
  helper_is_set_up_ = 0;
  const auto start = [&] {
    started = start_helper();
    while (started && helper_is_set_up_ == 0) os::futex_wait(helper_is_set_up_, 0);
  };
  // A client's threads may be stoppable only after its callbacks, so there only the caller waits.
  if (!state.settings.self_contained) {
    start();
    return started;
  }
  cycle_.pause_ns = stop_world(caller, [&](const world::StoppedWorld& world) {
                      start();
                      return world.skip();
                    }).nanoseconds;
  return started;
}

// The helper's whole life.
void Collection::help() {
  Way& way = *way_;
  if (phase_ == Phase::marking) {
    way.set_up_helper();
    helper_is_set_up_ = 1;
    os::futex_wake(helper_is_set_up_, 1);
    const bool complete = mark_until_paused_enough();
    way.let_go();
    cycle_.marking_cpu_ns += os::thread_cpu_time() + way.extra_cpu_time();
    if (!complete) {
      phase_ = Phase::failed;
    } else if (way.estimate()) {
      take_estimate();
    } else {
      take_census();
    }
  }
  if (phase_ == Phase::judging) judge();
  tender_.notify(true);
  way.tidy_up(helper_);
}

// Returns whether a pause has completed the marks, or the way has given an estimate instead.
bool Collection::mark_until_paused_enough() {
  prepare_marks();
  for (uint64_t rest = kShortestRest;;) {
    uint32_t wake_count = 0;
    bool is_new = false;
    {
      const os::Guard turn(turn_);
      wake_count = helper_.wake_count();
      if (phase_ == Phase::counting) return true;
      is_new = phase_ != Phase::wants_pause;
      rest = is_new ? kShortestRest : std::min(2 * rest, kLongestRest);
      const bool goes_on = cycle_.skip == Skip::none && way_->failure().empty();
      if (goes_on) way_->mark_beside(helper_);
      if (!goes_on || helper_.dismissed() || !way_->failure().empty()) {
        phase_ = Phase::marking;
        return false;
      }
      if (way_->estimate()) return true;
      phase_ = Phase::wants_pause;
    }
    tender_.notify(is_new);
    helper_.rest(wake_count, rest);
  }
}

bool Collection::needs(Haste haste) const {
  const Phase phase = phase_;
  return haste != Haste::none || phase == Phase::wants_pause || phase >= Phase::counted;
}

std::optional<Cycle> Collection::advance(const world::StoppedThread& caller, Haste haste) {
  do {
    const Phase phase = phase_;
    if (phase == Phase::counted) return end();
    if (phase == Phase::failed) {
      const std::optional<Cycle> ended = start_again(caller);
      if (ended) return ended;
    } else if (phase == Phase::wants_pause && turn_.try_lock()) {
      if (const std::optional<Cycle> skipped = pause_once(caller, haste)) return skipped;
    } else if (haste != Haste::none &&
               (phase > Phase::wants_pause || pauses_ == 0 || !way_->assist(kAssist))) {
      os::nap(kNap);
    }
  } while (haste == Haste::urgent);
  return std::nullopt;
}

// The caller has the turn, and this gives it back. Returns the cycle if it has to be skipped.
std::optional<Cycle> Collection::pause_once(const world::StoppedThread& caller, Haste haste) {
  if (phase_ == Phase::wants_pause) {
    phase_ = Phase::marking;
    // While the program is stopped, all the time that the process takes is the collector's.
    const uint64_t before = os::process_cpu_time();
    const PauseResult result =
        pause(caller, [&](const auto& world) { return mark_in_pause(world, haste); });
    const uint64_t spent =
        std::min(os::process_cpu_time() - before, kMaxMarkers * result.nanoseconds);
    cycle_.marking_cpu_ns += excess(spent, cycle_.judging_cpu_ns);
    // The observers' work grows with the garbage, so headroom for it would only bring more.
    const uint64_t earns_nothing = cycle_.observers_ns + way_->take_verifying_time();
    if (pauses_ == 1) cycle_.first_pause_cpu_ns = excess(spent, earns_nothing);
    cycle_.skip = result.skip;
    cycle_.pause_ns = std::max(cycle_.pause_ns, result.nanoseconds);
    if (phase_ == Phase::reviewing) start_sweep();
  }
  const bool skipped = cycle_.skip != Skip::none;
  turn_.unlock();
  helper_.wake();
  return skipped ? std::optional(end()) : std::nullopt;
}

Skip Collection::mark_in_pause(const world::StoppedWorld& world, Haste haste) {
  if (pauses_ == 0) {
    recover_caches(world, cycle_.policy().takes_all_caches);
    if (kChecked && client_.threads_to_stop().all_threads) heap::validate();
    client_.on_event(Event::mark_start);
  }
  const Way::Progress progress =
      way_->mark_in_pause({world, cycle_, pauses_++, haste == Haste::urgent});
  if (!progress.complete) return progress.skip;
  cached_bytes_ = progress.cached_bytes;
  return end_marking();
}

void Collection::note_marking_effort() {
  cycle_.root_bytes = marking_.root_bytes();
  cycle_.untouched_bytes = marking_.job().untouched_bytes;
  cycle_.untouched_ns = marking_.job().untouched_ns;
  cycle_.large_root_bytes = marking_.large_root_bytes();
}

// All that is reachable is marked.
Skip Collection::end_marking() {
  note_marking_effort();
  cycle_.reclaims =
      cycle_.policy().reclaims && !os::options().keep_leaks && !heap::reclaiming_was_stopped();
  cycle_.judged = cycle_.reclaims && will_be_judged();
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
  allocated_at_sweep_ = Pacer::count_allocation(state.settings);
  if (cycle_.concurrent) {
    growth_while_marking_ = excess(allocated_at_sweep_, allocated_at_start_);
    cycle_.allocated_meanwhile = growth_while_marking_;
    return;
  }
  growth_while_marking_ = 0;
  // The rest can wait until the world has resumed, but protected pages can be read only now.
  if (!heap::protection_was_changed()) return;
  take_census();
  if (phase_ == Phase::judging) judge();
}

void Collection::let_observers_mark() {
  const uint64_t start = os::now();
  const bool measures = cycle_.reclaims && observers_may_keep_garbage();
  const heap::Census before = measures ? heap::count_marked() : heap::Census{};
  for_each_observer([&](Observer& observer) { observer.after_marking(marking_, cycle_); });
  const heap::Census after = measures ? heap::count_marked() : heap::Census{};
  kept_garbage_ = {excess(after.scanned_bytes, before.scanned_bytes),
                   excess(after.pointer_free_bytes, before.pointer_free_bytes)};
  cycle_.observers_ns = os::now() - start;
}

void Collection::take_census() {
  census_ = heap::take_census();
  for (const auto field : {&heap::Census::scanned_bytes, &heap::Census::pointer_free_bytes}) {
    const size_t bytes = std::min(census_.*field, kept_garbage_.*field);
    census_.*field -= bytes;
    census_.unreachable_bytes += bytes;
  }
  phase_ = cycle_.judged && census_.unreachable_bytes != 0 ? Phase::judging : Phase::counted;
}

void Collection::take_estimate() {
  note_marking_effort();
  census_ = *way_->estimate();
  allocated_at_sweep_ = Pacer::count_allocation(state.settings);
  cycle_.scouted = true;
  heap::clear_marks();
  phase_ = Phase::counted;
}

void Collection::judge() {
  const uint64_t before = os::thread_cpu_time();
  cycle_.held_bytes = evidence.judge(census_, marking_.job().shape, marking_.dead_stack_words());
  cycle_.judging_cpu_ns = os::thread_cpu_time() - before;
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
  cycle_.live_bytes = excess(marked, cached_bytes_);
  cycle_.reclaimed_bytes = census_.reclaimed_bytes;
  cycle_.unreachable_bytes = census_.unreachable_bytes;
  unpin_blocks();
  account_for(cycle_, census_, allocated_at_sweep_);

  heap::reserve_memory(policy.awaited ? 0 : state.pacer.working_size());
  if (policy.reclaims) given_up_ = 0;
  const bool beside_program = state.cycle_under_way;
  leave();
  // That can take long, so between short pauses it is left to the janitor.
  if (policy.awaited || !beside_program) heap::release_surplus_units();
  if (cycle_.scouted) {
    --state.cycles;
  } else {
    for_each_observer([&](Observer& observer) { observer.after_cycle(cycle_); });
    cycle_ended = true;
  }
  if (policy.reclaims) state.janitor.call();
  return cycle_;
}

void Collection::abandon() {
  helper_.dismiss();
  heap::clear_marks();
  leave();
  unpin_blocks();
  --state.cycles;
}

// Only a cycle that completes its marks takes a census, so this is what lets memory that the
// program freed meanwhile serve other sizes.
void Collection::unpin_blocks() {
  pinned_blocks_.reset();
  const heap::KeptMemory kept;  // to release them here could stall the caller
  heap::destroy_empty_large_blocks();
  heap::remove_spared_blocks();
}

void Collection::leave() {
  marking_.end();
  drop_modes();
  phase_ = Phase::over;
  follow_pacer();
  tender_.notify(false);
}

void Collection::drop_modes() {
  pinned_blocks_.reset();
  small_pages_only_.reset();
  kept_memory_.reset();
  state.cycle_under_way = false;
}

void Collection::settle() {
  tender_.dismiss();
  helper_.dismiss();
  if (phase_ == Phase::counted) {
    end();
  } else if (phase_ != Phase::over) {
    abandon();
    ++given_up_;
  }
}

std::optional<Cycle> Collection::start_again(const world::StoppedThread& caller) {
  abandon();
  ways_.note_failure(*way_, way_->failure(), state.cycles);
  return start(caller, cycle_.trigger, true);
}

Cycle skip_cycle(Trigger trigger, Skip reason) {
  Cycle cycle{.number = ++state.cycles, .trigger = trigger, .skip = reason};
  account_for(cycle, {}, Pacer::count_allocation(state.settings));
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
