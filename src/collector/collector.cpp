#include "collector/collector.h"

#include <cerrno>

#include "collector/pause.h"
#include "heap/large.h"
#include "heap/pool.h"
#include "heap/scavenge.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/sandbox/seccomp_variable.h"
#include "os/syscall.h"

namespace msgc::collector {

void Collector::start() {
  const Exclusive exclusive;
  if (std::exchange(is_starting_, true)) return;
  const int saved_errno = errno;
  os::load_seccomp_variable();
  process_ = os::process_id();
  os::find_fast_clock();
  os::load_options();
  const os::Options& options = os::options();
  const bool has_memory = heap::start_tables();
  if (options.stress != 0) heap::disable_fast_allocation();
  const auto apply_options = [&] {
    if (options.growth != 0) settings().growth_percent = options.growth;
    if (options.markers != 0) settings().markers = options.markers;
    settings().max_pause_ns = options.max_pause;
    if (options.max_heap != 0) settings().max_heap = options.max_heap;
    if (options.concurrent != os::Concurrency::automatic)
      settings().concurrent = options.concurrent;
  };
  apply_options();
  context_.client = &start_client(*this);
  apply_options();  // they outrank the face's defaults
  if (has_memory) {
    stack_.allocate();
    os::prepare_descriptors();
  }
  apply_settings();
  started_ = true;
  errno = saved_errno;
}

void Collector::apply_settings() {
  context_.pacer.on_settings(settings());
  follow_pacer();
  heap::cap_resident_memory(settings().max_heap);
}

void Collector::disable() {
  const Exclusive exclusive;
  ++disabled_;
}

void Collector::enable() {
  const Exclusive exclusive;
  if (disabled_ != 0) --disabled_;
}

bool Collector::trim() {
  if (!started_) return false;
  const bool may_pause = !Exclusive::held_by_caller() && !is_disabled();
  const Exclusive exclusive;
  if (!in_known_process()) return false;
  // A program that trims often must not keep every cycle from ending.
  if (!is_busy()) settle();
  heap::empty_unused_caches();
  if (may_pause && !is_busy() && heap::caches_are_worth_a_stop())
    stack_.run([&](const Caller& caller) { empty_caches(context_, caller, true); });
  const bool scavenged = heap::scavenge_now(heap::Scavenged::all_blocks);
  return heap::release_idle_units() || scavenged;
}

void Collector::before_heap_protection() {
  if (heap::protection_was_changed() && !is_busy()) return;
  const Exclusive exclusive;
  heap::note_changed_protection();
  if (is_busy()) dismiss_workers();
}

void Collector::while_program_waits(FunctionRef<void()> body) {
  if (os::has_process_to_itself()) return void(os::with_descriptors(body));
  stack_.run([&](const Caller& caller) {
    world::StopRequest request = context_.client->threads_to_stop();
    request.foresee = nullptr;  // the roots do not matter
    const world::StoppedWorld world(request, caller);
    if (os::may_open_files()) body();
  });
}

}  // namespace msgc::collector
