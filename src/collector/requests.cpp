// Serving requests, and the life of a cycle from outside: begun, advanced, and finished or given
// up.
#include <new>

#include "collector/collector.h"
#include "collector/workspace.h"
#include "heap/pool.h"
#include "os/clock.h"
#include "os/memory/metadata.h"

namespace msgc::collector {

using policy::Urgency;

// The lock is dropped between the steps, so that no other thread waits long for it.
CycleInfo Collector::collect(Trigger trigger) {
  ensure_started();
  if (Exclusive::held_by_caller()) return {};
  for (std::optional<Ticket> ticket;;) {
    const Exclusive exclusive;
    if (!ticket) ticket = take_ticket(trigger);
    if (const std::optional<CycleInfo> served = work_on(*ticket)) return *served;
    if (!rules_of(trigger).awaited) return {};
  }
}

std::optional<CycleInfo> Collector::work_on(const Ticket& ticket) {
  const policy::TriggerRules& rules = rules_of(ticket.trigger);
  const Served& served = served_[static_cast<size_t>(ticket.trigger)];
  if (served.cycles_begun > ticket.cycles_begun) return served.info;
  if ((is_disabled() && rules.reclaims) || !stack_.exists()) return CycleInfo{};

  if (!know_or_adopt_process()) {
    skip_cycle(ticket.trigger, Skip::unknown_process);
    return served.info;
  }
  stack_.run([&](const Caller& caller) {
    if (is_busy() && cycle()->trigger() == ticket.trigger && cycles_begun_ > ticket.cycles_begun)
      return void(advance(caller, Urgency::assist));
    // If each cycle gave up the one before, and nobody waited for any, none would ever end.
    if (is_busy() && !rules.awaited) advance(caller, Urgency::finish);
    start_cycle(caller, ticket.trigger);
  });
  return served.cycles_begun > ticket.cycles_begun ? std::optional(served.info) : std::nullopt;
}

Cycle* Collector::cycle() const {
  return workspace_ != nullptr && workspace_->cycle ? &*workspace_->cycle : nullptr;
}

// A cycle that should be concurrent but cannot stops the world, and counts as a fallback.
void Collector::begin_cycle(const Caller& caller, Trigger trigger, bool concurrently) {
  // A program that ends every cycle early, as by changing its user, would never have one completed.
  constexpr unsigned kMostGivenUp = 2;
  MSGC_ASSERT(cycle() == nullptr && !is_busy());
  if (workspace_ == nullptr) {
    void* const memory = os::allocate_metadata(sizeof(Workspace));
    if (memory == nullptr) return skip_cycle(trigger, Skip::out_of_memory);
    workspace_ = new (memory) Workspace(*context_.client);
  }
  dismiss_housekeeper();
  context_.marker.cancel();  // it may be tidying up
  if (std::exchange(has_stale_marks_, false)) {
    heap::finish_sweep();
    heap::clear_marks();
  }
  ++cycles_begun_;

  const bool may_try = concurrently && given_up_ <= kMostGivenUp;
  if (!may_try || !begin_concurrent_cycle(trigger)) {
    if (concurrently)
      context_.tally.add_fallback(may_try ? workspace_->strategies.obstacle() : "given_up");
    workspace_->cycle.emplace(context_, workspace_->marking,
                              workspace_->strategies.stop_the_world(), trigger);
    cycle()->run_with_world_stopped(caller);
    if (cycle()->is_over()) return finish_cycle();
  }
  is_busy_ = true;
  call_housekeeper();
}

bool Collector::begin_concurrent_cycle(Trigger trigger) {
  trace::Strategies& strategies = workspace_->strategies;
  const trace::Strategies::Conditions conditions{
      cycles_numbered_, may_scout(trigger), settings().self_contained, observers().can_revive()};
  while (trace::Strategy* const strategy = strategies.choose(conditions)) {
    workspace_->cycle.emplace(context_, workspace_->marking, *strategy, trigger);
    if (cycle()->start_beside_program(!strategies.is_scouting(*strategy))) return true;
    abandon_cycle();
    strategies.note_failure(*strategy, trace::kNoWorker, cycles_numbered_);
  }
  return false;
}

// Observers of objects need real marks, and near a limit there is no time for a second try.
bool Collector::may_scout(Trigger trigger) const {
  const size_t heap_bytes = heap::pool_usage().in_use;
  return rules_of(trigger).unasked && context_.settings.concurrent == os::Concurrency::automatic &&
         !context_.pacer.expects_garbage() && deadline_.ceiling() >= heap_bytes + heap_bytes / 8 &&
         os::options().report == nullptr && !observers().may_keep_garbage() &&
         !observers().can_revive();
}

bool Collector::advance(const Caller& caller, Urgency urgency) {
  // To wait for the judge's search would be a long stall, so only a thread that is far ahead does.
  const auto may_wait = [&] { return !evidence().is_searching() || this->urgency(0) == urgency; };
  do {
    cycle()->step(caller, urgency);
    if (cycle()->is_over()) {
      finish_cycle();
    } else if (cycle()->has_failed()) {
      const Trigger trigger = cycle()->trigger();
      const trace::Strategy& strategy = cycle()->strategy();
      abandon_cycle();
      workspace_->strategies.note_failure(strategy, strategy.failure(), cycles_numbered_);
      begin_cycle(caller, trigger, true);
    }
  } while (is_busy() && urgency == Urgency::finish && may_wait());
  return !is_busy();
}

void Collector::finish_cycle() {
  const bool was_beside_program = is_busy();
  CycleInfo info = cycle()->finish();
  const policy::TriggerRules& rules = info.rules();
  if (info.skip == Skip::none && !info.scouted) growth_while_marking_ = info.allocated_meanwhile;
  if (rules.reclaims) given_up_ = 0;
  account_for(info, cycle()->allocated_at_sweep());
  heap::reserve_memory(rules.awaited ? 0 : context_.pacer.working_size());
  drop_cycle();
  // That can take long, so between short pauses it is left to the housekeeper.
  if (rules.awaited || !was_beside_program) heap::release_surplus_units();
  if (!info.scouted) observers().for_each([&](Observer& observer) { observer.after_cycle(info); });
  if (rules.reclaims || scavenger_.is_urgent()) call_housekeeper();
}

void Collector::abandon_cycle() {
  cycle()->abandon();
  drop_cycle();
}

void Collector::drop_cycle() {
  workspace_->cycle.reset();
  is_busy_ = false;
  follow_pacer();
}

// Ends the cycle, if there is one, and the tasks of both workers.
void Collector::settle() {
  dismiss_housekeeper();
  context_.marker.cancel();
  if (cycle() == nullptr) return;
  if (cycle()->is_over()) {
    finish_cycle();
    dismiss_housekeeper();
  } else {
    abandon_cycle();
    ++given_up_;
  }
}

void Collector::dismiss_workers() {
  if (!started_ || !in_known_process()) return;
  const Exclusive exclusive;
  if (is_busy()) stack_.run([&](const Caller&) { settle(); });
  const os::NoWorkers none;
}

// For one that could not even begin.
void Collector::skip_cycle(Trigger trigger, Skip reason) {
  ++cycles_begun_;
  CycleInfo info{.trigger = trigger, .skip = reason};
  account_for(info, context_.count_allocation());
}

// What is allocated after `allocated_bytes` belongs to the next interval.
void Collector::account_for(CycleInfo& info, uint64_t allocated_bytes) {
  info.heap_bytes = heap::pool_usage().in_use;
  if (!info.scouted) {
    info.number = ++cycles_numbered_;
    context_.tally.add_cycle(info);
    served_[static_cast<size_t>(info.trigger)] = {cycles_begun_, info};
  }
  // Inspections on a timer must not put off the cycle that reclaims.
  if (info.trigger == Trigger::inspection) return;
  context_.pacer.on_cycle(settings(), info, {os::now(), allocated_bytes});
  follow_pacer();
  ++cycles_paced_;
}

}  // namespace msgc::collector
