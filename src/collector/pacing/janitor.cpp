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

constinit thread_local unsigned slow_paths = 0;

bool heap_is_large() {
  const heap::PoolUsage usage = heap::pool_usage();
  return usage.in_use + usage.idle >= kThreadFrom + heap::requested_reserve();
}

}  // namespace

// Returns whether a later round may find work.
bool Janitor::tidy() {
  next_round_ = os::now() + kPeriod;
  const auto interrupted = [this] { return helper_.dismissed(); };
  heap::release_unused_units(interrupted);
  const bool has_sparse_blocks = heap::scavenge_quiet_blocks(interrupted);
  return has_sparse_blocks ||
         heap::pool_usage().idle >
             std::max(heap::Retention::kAlwaysKept * heap::kUnitSize, heap::requested_reserve());
}

void Janitor::run() {
  do {
    const uint64_t now = os::now();
    if (now < next_round_) helper_.rest(helper_.wake_count(), next_round_ - now);
  } while (!helper_.dismissed() && tidy());
}

void Janitor::call() {
  if (helper_.running() || !heap_is_large()) return;
  next_round_ = std::max(next_round_.load(), os::now() + kPeriod / 8);
  os::look_for_unseen_seccomp_filter();
  helper_.start([](void* self) { static_cast<Janitor*>(self)->run(); }, this);
}

void Janitor::tidy_now_and_then() {
  if (++slow_paths % kSlowPathsPerLook != 0 || helper_.running()) return;
  const bool large = heap_is_large();
  if ((!large && os::now() < next_round_) || !try_lock_exclusive()) return;
  if (!state.cycle_under_way && in_known_process()) {
    call();
    if (!helper_.running() && os::now() >= next_round_) tidy();
  }
  Exclusive::unlock();
}

}  // namespace msgc::collector
