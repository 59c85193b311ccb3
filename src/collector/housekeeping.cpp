// The work that must get done even if the program has stopped allocating: the steps of a cycle that
// is under way and, between cycles, giving free memory back.
#include "collector/collector.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/sandbox/seccomp.h"

namespace msgc::collector {

void Collector::call_housekeeper() {
  os::Worker& worker = context_.housekeeper;
  if (!(is_busy() ? settings().self_contained : Scavenger::needs_worker())) return worker.wake();
  if (!is_busy()) scavenger_.put_off_briefly();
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
      if (!is_busy() && !Scavenger::needs_worker()) return;
    } else if (const uint64_t wait = scavenger_.time_to_round()) {
      worker.rest(wake_count, wait);
    } else if (!scavenger_.do_round([&] { return worker.cancelled(); })) {
      return;
    }
  }
}

void Collector::scavenge_now_and_then() {
  constexpr unsigned kSlowPathsPerLook = 256;
  static constinit thread_local unsigned slow_paths = 0;
  if (slow_paths_since_fork_ < 2 * kQuietSlowPaths) ++slow_paths_since_fork_;
  if (has_just_forked()) return;
  if (++slow_paths % kSlowPathsPerLook != 0 || context_.housekeeper.running()) return;
  const bool needs_worker = Scavenger::needs_worker();
  if ((!needs_worker && scavenger_.time_to_round() != 0) || !Exclusive::try_lock()) return;
  if (!is_busy() && in_known_process()) {
    const bool is_due = scavenger_.time_to_round() == 0;
    if (needs_worker) {
      os::look_for_unseen_seccomp_filter();
      call_housekeeper();
    }
    if (is_due && !context_.housekeeper.running()) scavenger_.do_round([] { return false; });
  }
  Exclusive::unlock();
}

}  // namespace msgc::collector
