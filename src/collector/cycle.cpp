#include "collector/cycle.h"

#include "collector/pause.h"
#include "heap/large.h"
#include "heap/shelf.h"
#include "heap/thread_heap.h"
#include "heap/validate.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "sites/verdicts.h"

namespace msgc::collector {

Cycle::Cycle(Context& context, trace::Marking& marking, trace::Strategy& strategy,
             policy::Trigger trigger)
    : context_(context),
      marking_(marking),
      strategy_(strategy),
      info_{.trigger = trigger},
      allocated_at_start_(context.count_allocation()),
      allocated_at_sweep_(allocated_at_start_) {
  MSGC_ASSERT(!context.marker.running() && !heap::PinnedBlocks::active());
  context.phase = Phase::marking;
  info_.two_looks =
      context.settings.may_hide_pointers &&
      (info_.rules().unasked || (info_.rules().last_resort && context.settings.needs_evidence));
  // Finalizers and weak links act on the marks alone, before the judge has held anything.
  marking.sets_dead_stacks_aside =
      needs_evidence() && !context.observers.may_keep_garbage() && !context.observers.can_revive();
  marking.begin(context.settings.markers);
  strategy.begin();
  context.client->on_event(Event::start);
}

void Cycle::run_with_world_stopped(const Caller& caller) {
  heap::finish_sweep();

  enter(Phase::wants_pause);
  turn_.lock();
  pause_once(caller, /*must_end=*/true);

  if (phase() == Phase::counting) {
    const uint64_t before = os::now();
    enter(take_census());
    info_.marking_cpu_ns += os::now() - before;
  }

  if (phase() != Phase::judging) return;
  // The judge takes about a nanosecond for a byte. Past an allowance it may also search.
  const bool is_long =
      context_.settings.concurrent != os::Concurrency::never &&
      census_.unreachable_bytes > std::min(context_.settings.max_pause_ns, sites::kAllowance);
  if (!is_long || !start_worker()) enter(judge());
}

bool Cycle::start_beside_program(bool protects_pages) {
  info_.concurrent = true;
  pinned_blocks_.emplace();
  if (protects_pages) small_pages_only_.emplace();
  return strategy_.failure().empty() && start_worker();
}

void Cycle::step(const Caller& caller, policy::Urgency urgency) {
  constexpr uint64_t kAssist = 300 * os::kMicrosecond;
  constexpr uint64_t kNap = 50 * os::kMicrosecond;
  const Phase now = phase();
  if (now >= Phase::done) return;
  if (now == Phase::wants_pause && turn_.try_lock()) {
    pause_once(caller, urgency == policy::Urgency::finish);
  } else if (urgency != policy::Urgency::none &&
             (now > Phase::wants_pause || pauses_ == 0 || !strategy_.assist(kAssist))) {
    os::nap(kNap);
  }
}

void Cycle::enter(Phase next) {
  if constexpr (kChecked) check(next);
  context_.phase = next;
}

// What has to hold for the cycle to be in the phase `next`.
void Cycle::check(Phase next) const {
  const Phase last = phase();
  MSGC_ASSERT(next >= last || (last == Phase::wants_pause && next == Phase::marking));
  MSGC_ASSERT(last < Phase::done || next == last);
  MSGC_ASSERT(!info_.reclaims || (info_.skip == Skip::none && !info_.scouted && pauses_ != 0));
  MSGC_ASSERT(!info_.judged || (info_.reclaims && info_.two_looks));
  MSGC_ASSERT(info_.reclaims || census_.reclaimed_bytes == 0);
  switch (next) {
    case Phase::marking:
    case Phase::wants_pause:
    case Phase::failed:
      // Nothing is decided yet, and no block goes away under a marker that runs beside the program.
      MSGC_ASSERT(!info_.reclaims && !kept_memory_ &&
                  pinned_blocks_.has_value() == info_.concurrent);
      break;
    case Phase::reviewing:
      // The program runs, so what it allocates must not look like garbage.
      MSGC_ASSERT(pinned_blocks_ && heap::marks_new_slots());
      break;
    case Phase::judging:
      MSGC_ASSERT(info_.judged && census_.unreachable_bytes != 0);
      [[fallthrough]];
    case Phase::counting:
      MSGC_ASSERT(!pinned_blocks_ && kept_memory_ && !heap::marks_new_slots());
      break;
    case Phase::done:
      MSGC_ASSERT(info_.scouted != kept_memory_.has_value());
  }
}

bool Cycle::start_worker() {
  return os::start_with_private_table(
      context_.marker, [](void* self) { static_cast<Cycle*>(self)->work(); }, this);
}

// The worker's task. Once the last phase is published, this object may be destroyed at any time.
void Cycle::work() {
  Context& context = context_;
  trace::Strategy& strategy = strategy_;
  Phase next = phase();
  if (next == Phase::marking) {
    heap::finish_sweep();
    next = mark_beside_program();
    strategy.let_go();
    info_.marking_cpu_ns += os::thread_cpu_time() + strategy.extra_cpu_time();
  }
  if (next == Phase::counting)
    next = strategy.estimate() != nullptr ? take_estimate(*strategy.estimate()) : take_census();
  if (next == Phase::judging) {
    enter(next);
    next = judge();
  }
  context.needs_step_since = os::now();
  enter(next);
  context.housekeeper.wake();
  strategy.tidy_up(context.marker);
}

// Marks, and asks for a pause, until one has completed the marks.
Phase Cycle::mark_beside_program() {
  constexpr uint64_t kShortestRest = os::kMillisecond;
  os::Worker& worker = context_.marker;
  for (uint64_t rest = kShortestRest;;) {
    uint32_t wake_count = 0;
    {
      const os::Guard turn(turn_);
      wake_count = worker.wake_count();
      if (phase() == Phase::counting) return Phase::counting;
      const bool was_paused = phase() != Phase::wants_pause;
      rest = was_paused ? kShortestRest : std::min(2 * rest, os::kSecond);

      const bool goes_on = info_.skip == Skip::none && strategy_.failure().empty();
      if (goes_on) strategy_.mark_beside(worker);
      if (!goes_on || worker.cancelled() || !strategy_.failure().empty()) {
        enter(Phase::marking);
        return Phase::failed;
      }
      if (strategy_.estimate() != nullptr) return Phase::counting;
      if (was_paused) context_.needs_step_since = os::now();
      enter(Phase::wants_pause);
    }
    context_.housekeeper.wake();
    worker.rest(wake_count, rest);
  }
}

// The caller has the turn, and this gives it back.
void Cycle::pause_once(const Caller& caller, bool must_end) {
  if (phase() == Phase::wants_pause) {
    enter(Phase::marking);
    // While the program is stopped, all the time that the process takes is the collector's.
    const uint64_t before = os::process_cpu_time();
    const PauseResult result =
        pause(context_, caller, [&](const auto& world) { return mark_in_pause(world, must_end); });
    const uint64_t spent =
        std::min(os::process_cpu_time() - before, trace::kMaxMarkers * result.nanoseconds);
    info_.marking_cpu_ns += excess(spent, info_.judging_cpu_ns);
    // The observers' work grows with the garbage, so headroom for it would only bring more.
    const uint64_t earns_nothing = info_.observers_ns + strategy_.take_verifying_time();
    if (pauses_ == 1) info_.first_pause_cpu_ns = excess(spent, earns_nothing);
    info_.skip = result.skip;
    info_.pause_ns = std::max(info_.pause_ns, result.nanoseconds);
    if (phase() == Phase::reviewing) start_sweep();
  }
  turn_.unlock();
  context_.marker.wake();
}

Skip Cycle::mark_in_pause(const world::StoppedWorld& world, bool must_end) {
  if (pauses_ == 0) {
    recover_caches(world, info_.rules().takes_all_caches);
    if (kChecked && context_.client->threads_to_stop().all_threads) heap::validate();
    context_.client->on_event(Event::mark_start);
  }
  const auto scan = [&] { return scan_roots(context_, world, marking_, info_); };
  const trace::Strategy::Progress progress =
      strategy_.mark_in_pause({scan, context_.observers.can_revive(), pauses_++, must_end});
  if (progress.complete) {
    cached_bytes_ = progress.cached_bytes;
    reached_bytes_ = progress.reached_bytes;
    end_marking();
  }
  return progress.skip;
}

// All that is reachable is marked, and the world is still stopped.
void Cycle::end_marking() {
  note_marking_effort();
  info_.reclaims =
      info_.rules().reclaims && !os::options().keep_leaks && !heap::reclaiming_was_stopped();
  info_.judged = info_.reclaims && needs_evidence();
  if (info_.reclaims && !info_.judged) context_.evidence.mark_protected(marking_);
  context_.client->on_event(Event::mark_end);
  if (!context_.client->reviews_marks_beside_program()) return start_sweep();
  pinned_blocks_.emplace();
  heap::mark_new_slots_until_sweep();
  enter(Phase::reviewing);
}

void Cycle::note_marking_effort() {
  info_.root_bytes = marking_.root_bytes();
  info_.untouched_bytes = marking_.job().untouched_bytes;
  info_.untouched_ns = marking_.job().untouched_ns;
  info_.large_root_bytes = marking_.large_root_bytes();
}

void Cycle::let_observers_mark() {
  const uint64_t start = os::now();
  const bool measures = info_.reclaims && context_.observers.may_keep_garbage();
  const heap::Census before = measures ? heap::count_marked() : heap::Census{};
  context_.observers.for_each([&](Observer& observer) { observer.after_marking(marking_, info_); });
  const heap::Census after = measures ? heap::count_marked() : heap::Census{};
  kept_garbage_ = {excess(after.scanned_bytes, before.scanned_bytes),
                   excess(after.pointer_free_bytes, before.pointer_free_bytes)};
  info_.observers_ns = os::now() - start;
}

// The observers see the marks first.
void Cycle::start_sweep() {
  let_observers_mark();
  kept_memory_.emplace();
  heap::start_sweep({info_.reclaims, info_.two_looks, os::options().stress != 0, info_.judged});
  pinned_blocks_.reset();
  allocated_at_sweep_ = context_.count_allocation();
  if (info_.concurrent)
    info_.allocated_meanwhile = excess(allocated_at_sweep_, allocated_at_start_);
  enter(Phase::counting);

  // The rest can wait until the world has resumed, but protected pages can be read only now.
  if (info_.concurrent || !heap::protection_was_changed()) return;
  enter(take_census());
  if (phase() == Phase::judging) enter(judge());
}

Phase Cycle::take_census() {
  census_ = heap::take_census();
  for (const auto field : {&heap::Census::scanned_bytes, &heap::Census::pointer_free_bytes}) {
    const size_t bytes = std::min(census_.*field, kept_garbage_.*field);
    census_.*field -= bytes;
    census_.unreachable_bytes += bytes;
  }
  return info_.judged && census_.unreachable_bytes != 0 ? Phase::judging : Phase::done;
}

Phase Cycle::take_estimate(const trace::Strategy::Estimate& estimate) {
  const policy::Pacer& pacer = context_.pacer;
  const heap::Census& objects = estimate.objects;
  if (pacer.is_worth_a_cycle(estimate.unreached_bytes,
                             objects.scanned_bytes + objects.pointer_free_bytes))
    return Phase::failed;

  note_marking_effort();
  census_ = objects;
  census_.unreachable_bytes = std::min(pacer.known_garbage(), census_.scanned_bytes);
  census_.scanned_bytes -= census_.unreachable_bytes;
  allocated_at_sweep_ = context_.count_allocation();
  info_.scouted = true;
  heap::clear_marks();
  return Phase::done;
}

Phase Cycle::judge() {
  const uint64_t before = os::thread_cpu_time();
  info_.held_bytes = context_.evidence.judge(
      census_, marking_.job().shape, marking_.dead_stack_words(), info_.rules().last_resort);
  info_.judging_cpu_ns = os::thread_cpu_time() - before;
  return Phase::done;
}

CycleInfo Cycle::finish() {
  MSGC_ASSERT(is_over());
  if (info_.skip != Skip::none) {
    context_.marker.cancel();
    heap::clear_marks();
  }
  if (info_.rules().awaited) heap::finish_sweep();
  clean_up();

  info_.scanned_bytes = census_.scanned_bytes;
  info_.pointer_free_bytes = census_.pointer_free_bytes;
  info_.live_bytes = excess(census_.scanned_bytes + census_.pointer_free_bytes, cached_bytes_);
  info_.unexamined_bytes = excess(info_.live_bytes, reached_bytes_);
  info_.reclaimed_bytes = census_.reclaimed_bytes;
  info_.unreachable_bytes = census_.unreachable_bytes;
  return info_;
}

void Cycle::abandon() {
  MSGC_ASSERT(phase() == Phase::marking || phase() == Phase::failed);
  context_.marker.cancel();
  heap::clear_marks();
  clean_up();
}

// Only a cycle that completes its marks takes a census, so removing the empty blocks here is what
// lets memory that the program freed meanwhile serve other sizes.
void Cycle::clean_up() {
  marking_.end();
  pinned_blocks_.reset();
  const heap::KeptMemory kept;  // to release them here could stall the caller
  heap::destroy_empty_large_blocks();
  heap::remove_spared_blocks();
}

void Cycle::drop_modes() {
  pinned_blocks_.reset();
  small_pages_only_.reset();
  kept_memory_.reset();
}

}  // namespace msgc::collector
