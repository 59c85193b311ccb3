// Measuring what the policies ask about, and doing what they say: starting cycles when they are
// due, and hurrying the one that is under way.
#include "collector/collector.h"
#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/libc.h"
#include "os/limits/limits.h"

namespace msgc::collector {
namespace {

using policy::Urgency;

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

policy::Pacer::Footprint footprint() {
  const heap::PoolUsage heap = heap::pool_usage();
  return {heap.in_use, excess(os::resident_bytes().value_or(0), heap.idle)};
}

}  // namespace

// Gives up any cycle that is under way, and begins another. `room` is the system's, if it is known.
void Collector::start_cycle(const Caller& caller, Trigger trigger, std::optional<size_t> room) {
  settle();
  if (rules_of(trigger).last_resort) heap::empty_unused_caches();
  const bool concurrently = plan_concurrent_cycle(caller, trigger);
  if (concurrently || trigger == Trigger::growth) {
    const size_t heap_bytes = heap::pool_usage().in_use;
    if (trigger != Trigger::growth) room = system_room(heap_bytes);
    handed_out_ = heap::handed_out_bytes();
    deadline_ = {settings(), context_.pacer, {heap_bytes, handed_out_}, room};
  }
  begin_cycle(caller, trigger, concurrently);
}

// Returns whether the next cycle is to run beside the program. If so, the pacer has made room for
// it.
bool Collector::plan_concurrent_cycle(const Caller& caller, Trigger trigger) {
  const policy::TriggerRules& rules = rules_of(trigger);
  if (!rules.may_be_concurrent || settings().concurrent == os::Concurrency::never) return false;
  const bool always = settings().concurrent == os::Concurrency::always;
  if (!settings().self_contained) return always;
  // A caller that waits for the cycle gains nothing from short pauses, but other threads do.
  const bool gains = rules.unasked || (rules.awaited && os::libc_has_had_threads());
  if (!always && !gains) return false;
  // Making the keeper's table holds the program's descriptors, so its threads should wait.
  if (os::needs_new_keeper()) {
    const world::StopRequest request = context_.client->threads_to_stop();
    const world::StoppedWorld world(request, caller);
    os::with_private_descriptors([] {});
  }
  const policy::Pacer::Footprint now = footprint();
  if (!always && !context_.pacer.stop_would_be_long(settings(), now)) return false;
  context_.pacer.on_concurrent_start(settings(), now);
  return true;
}

// Publishes the pacer's checkpoints to allocation.
void Collector::follow_pacer() {
  heap_limit_ = context_.pacer.checkpoint();
  handed_out_limit_ = context_.pacer.allocation_checkpoint();
  handed_out_ = 0;
}

Urgency Collector::urgency(size_t wanted) const {
  return deadline_.urgency({heap::pool_usage().in_use, handed_out_}, wanted,
                           phase() < Phase::reviewing || context_.evidence.is_searching());
}

void Collector::assist(const Caller& caller, size_t wanted) {
  constexpr unsigned kMostSteps = 100;  // a seccomp filter may have stopped the clock
  const uint64_t until =
      os::now() +
      deadline_.assist_time(settings(), {heap::pool_usage().in_use, handed_out_}, wanted);
  const Urgency now = urgency(wanted);
  for (unsigned step = 0; step < kMostSteps && !advance(caller, now); ++step) {
    if (now == Urgency::none || os::now() >= until) break;
  }
}

void Collector::start_cycle_if_due(const Caller& caller, size_t wanted) {
  policy::Pacer& pacer = context_.pacer;
  const size_t heap_bytes = heap::pool_usage().in_use;
  const std::optional<size_t> room = system_room(heap_bytes + wanted);
  const bool due =
      pacer.due(settings(), {heap_bytes, {os::now(), context_.count_allocation()}, room, wanted},
                concurrent_lead(settings(), pacer, growth_while_marking_));
  follow_pacer();
  if (!due) return;
  start_cycle(caller, Trigger::growth, room);
  // A large request waits for the judge, whose verdicts may make room for it.
  if (is_busy() && phase() >= Phase::reviewing) assist(caller, wanted);
}

// For allocation that needs no new block. A leak may fill the slots that the last cycle freed, and
// a cycle that starts only when they run out would make the heap grow each time. Returns whether it
// asked the pacer.
bool Collector::pace_now_and_then() {
  constexpr size_t kBytesPerLook = 256 * kKiB;
  static constinit thread_local uint64_t looked_at = 0;
  const heap::ThreadHeap* const own = heap::this_thread.own;
  if (handed_out_limit_ == UINT64_MAX || own == nullptr ||
      load_relaxed(own->allocated_bytes) - looked_at < kBytesPerLook)
    return false;
  looked_at = load_relaxed(own->allocated_bytes);
  handed_out_ = heap::handed_out_bytes();
  if (is_busy() || handed_out_ <= handed_out_limit_) return false;
  pace(0, cycles_paced_);
  return true;
}

// For allocation that wants `wanted` more bytes in blocks. It found that out when the pacer had
// heard of so many cycles.
void Collector::pace(size_t wanted, uint64_t cycles_paced) {
  if (is_disabled() || Exclusive::held_by_caller()) return;
  if (has_just_forked() && wanted <= heap::kMaxSmallSize) return;
  // A reserve that the program has asked for is there to be used.
  if (!is_busy() && heap::requested_reserve() >= std::max(wanted, heap::kUnitSize)) return;
  if (is_busy() && !needs_step() && urgency(wanted) == Urgency::none) return;
  if (!Exclusive::try_lock()) {
    // Another thread is probably at it. Waiting is needed only to keep the heap in bounds.
    const size_t bound =
        std::min<size_t>(heap_limit_ + context_.pacer.headroom() / 8, deadline_.ceiling());
    if (is_busy() ? urgency(wanted) == Urgency::none : heap::pool_usage().in_use <= bound) return;
    Exclusive::lock();
  }

  const size_t heap_bytes = heap::pool_usage().in_use;
  const bool has_room = (heap_bytes + wanted <= heap_limit_ && handed_out_ <= handed_out_limit_) ||
                        cycles_paced_ != cycles_paced;
  if (is_disabled() || (!is_busy() && has_room)) {
    // Nothing is due any more. To ask just after a cycle would only raise the limit for no need.
  } else if (!know_or_adopt_process()) {
    if (heap_bytes > context_.pacer.goal()) skip_cycle(Trigger::growth, Skip::unknown_process);
  } else {
    wipe_dead_frames<kKiB>();  // of the try that failed, which handled the addresses of old blocks
    stack_.run([&](const Caller& caller) {
      is_busy() ? assist(caller, wanted) : start_cycle_if_due(caller, wanted);
    });
  }
  Exclusive::unlock();
}

bool Collector::collect_if_due() {
  ensure_started();
  pace(0, cycles_paced_);
  return is_busy();
}

}  // namespace msgc::collector
