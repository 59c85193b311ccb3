// The work that must get done even if the program has stopped allocating: the steps of a cycle that
// is under way and, between cycles, giving free memory back.
#include "collector/collector.h"
#include "collector/pause.h"
#include "heap/bins.h"
#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/sandbox/seccomp.h"

namespace msgc::collector {

// libgc's face collects small heaps often, and a worker for each interval would cost more than the
// memory is worth.
bool Collector::needs_housekeeper() {
  if (is_busy()) return settings().self_contained;
  return Scavenger::has_large_heap() || (settings().self_contained && scavenger_.has_work());
}

void Collector::call_housekeeper() {
  os::Worker& worker = context_.housekeeper;
  if (!needs_housekeeper()) return worker.wake();
  if (!is_busy()) scavenger_.put_off_briefly();
  if (scavenger_.is_resting()) dismiss_housekeeper();
  scavenger_.resume();
  if (worker.running()) return worker.wake();
  os::start_with_programs_table(
      worker, [](void* self) { static_cast<Collector*>(self)->keep_house(); }, this);
}

// The housekeeper itself may be beginning the cycle again, with another strategy.
void Collector::dismiss_housekeeper() {
  if (os::Worker::current() != &context_.housekeeper) context_.housekeeper.cancel();
}

// Whoever begins a cycle cancels this first, so it never scavenges beside one. That thread holds
// the collector's lock, so this never waits for the lock.
void Collector::keep_house() {
  // A thread that makes the pause itself need not be interrupted for it.
  constexpr uint64_t kPatience = 10 * os::kMillisecond;
  os::Worker& worker = context_.housekeeper;
  while (!worker.cancelled()) {
    const uint32_t wake_count = worker.wake_count();
    if (is_busy()) {
      const bool is_needed = needs_step();
      if (is_needed && os::now() >= context_.needs_step_since + kPatience &&
          Exclusive::try_lock()) {
        if (is_busy() && !is_disabled())
          stack_.run([&](const Caller& caller) { advance(caller, policy::Urgency::none); });
        Exclusive::unlock();
      }
      if (is_busy()) worker.rest(wake_count, is_needed ? kPatience : 10 * kPatience);
      if (!is_busy() && !needs_housekeeper() && scavenger_.try_to_rest()) return;
    } else if (const uint64_t wait = scavenger_.time_to_round()) {
      worker.rest(wake_count, wait);
    } else {
      const bool watches_caches = empty_idle_caches();
      const bool has_more = scavenger_.do_round([&] { return worker.cancelled(); });
      if (!watches_caches && !has_more && !worker.cancelled() && scavenger_.try_to_rest()) return;
    }
  }
}

// Returns whether a later round may find work. A stop that has failed is not tried again, since it
// may have kept the other threads waiting: cycles and trimming are then left to empty the caches.
bool Collector::empty_idle_caches() {
  constexpr size_t kWorthAStop = 2 * kMiB;
  if (!settings().self_contained || stop_has_failed_ || is_disabled() ||
      heap::bin_capacity() < kWorthAStop)
    return false;
  const heap::CacheSurvey caches = heap::survey_caches();
  if (caches.idle_bytes >= kWorthAStop && Exclusive::try_lock()) {
    if (!is_busy() && !is_disabled()) {
      stack_.run([&](const Caller& caller) {
        stop_has_failed_ = empty_caches(context_, caller, false) != Skip::none;
      });
    }
    Exclusive::unlock();
  }
  return std::max(caches.idle_bytes, caches.busy_bytes) >= kWorthAStop;
}

void Collector::scavenge_now_and_then() {
  constexpr unsigned kSlowPathsPerLook = 256;
  static constinit thread_local unsigned slow_paths = 0;
  if (slow_paths_since_fork_ < 2 * kQuietSlowPaths) ++slow_paths_since_fork_;
  const bool is_turn = ++slow_paths % kSlowPathsPerLook == 0;
  if (!is_turn && !heap::more_is_free.is_raised()) return;
  if (context_.housekeeper.running() && !scavenger_.is_resting()) return;
  // An urgent need cannot wait for a turn, as this may be the program's last slow path.
  if (is_turn || (settings().self_contained && !lacks_housekeeper_ && !is_busy() &&
                  heap::more_is_free.take() && scavenger_.is_urgent()))
    look_for_free_memory();
}

[[gnu::noinline]] void Collector::look_for_free_memory() {
  const os::Worker& worker = context_.housekeeper;
  const bool needs_worker = needs_housekeeper();
  if (is_busy() || (!needs_worker && scavenger_.time_to_round() != 0)) return;
  if (!Exclusive::try_lock()) return heap::more_is_free.raise();
  if (has_just_forked()) {
    if (!worker.running()) finish_scavenging();
  } else if (!is_busy() && in_known_process()) {
    const bool is_due = scavenger_.time_to_round() == 0;
    if (needs_worker) {
      os::look_for_unseen_seccomp_filter();
      call_housekeeper();
      lacks_housekeeper_ = !worker.running();
    }
    if (is_due && !worker.running()) scavenger_.do_round([] { return false; });
  }
  Exclusive::unlock();
}

void Collector::finish_scavenging() {
  if (settings().self_contained && !is_busy() && in_known_process()) scavenger_.finish();
}

}  // namespace msgc::collector
