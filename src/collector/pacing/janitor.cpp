#include "collector/pacing/janitor.h"

#include "collector/state.h"
#include "heap/pool.h"
#include "heap/retention.h"
#include "heap/scavenge.h"
#include "os/clock.h"
#include "os/sandbox/seccomp.h"

namespace msgc::collector {
namespace {

constexpr uint64_t kPeriod = 500 * os::kMillisecond;
constexpr size_t kThreadFrom = 64 * kMiB;
constexpr unsigned kSlowPathsPerLook = 256;

constinit os::HelperThread thread;
constinit os::Futex dismissed{0};
constinit std::atomic<uint64_t> next_round{0};
constinit thread_local unsigned slow_paths = 0;

// Returns whether a later round may find work.
bool tidy() {
  next_round = os::now() + kPeriod;
  const auto interrupted = [] { return dismissed != 0; };
  heap::release_unused_units(interrupted);
  const bool has_sparse_blocks = heap::scavenge_quiet_blocks(interrupted);
  return has_sparse_blocks ||
         heap::pool_usage().idle > heap::Retention::kAlwaysKept * heap::kUnitSize;
}

void run(void* /*unused*/) {
  for (bool busy = true; busy;) {
    const uint64_t now = os::now();
    if (now < next_round) os::futex_wait(dismissed, 0, next_round - now);
    if (dismissed != 0) return;
    busy = tidy();
  }
}

bool heap_is_large() {
  const heap::PoolUsage usage = heap::pool_usage();
  return usage.in_use + usage.idle >= kThreadFrom;
}

}  // namespace

void call_janitor() {
  if (thread.running() || !heap_is_large()) return;
  next_round = std::max(next_round.load(), os::now() + kPeriod / 8);
  os::look_for_unseen_seccomp_filter();
  thread.start(run, nullptr);
}

void dismiss_janitor() {
  if (!thread.running()) return;
  dismissed = 1;
  os::futex_wake(dismissed);
  thread.join();
  dismissed = 0;
}

void dismiss_janitor_fully() {
  dismiss_janitor();
  thread.join_fully();
}

void tidy_now_and_then() {
  if (++slow_paths % kSlowPathsPerLook != 0 || thread.running()) return;
  const bool large = heap_is_large();
  if ((!large && os::now() < next_round) || !try_lock_exclusive()) return;
  if (!state.needs_attention && in_known_process()) {
    call_janitor();
    if (!thread.running() && os::now() >= next_round) tidy();
  }
  Exclusive::unlock();
}

}  // namespace msgc::collector
