#include "trace/strategies/strategies.h"

#include "heap/large.h"
#include "heap/pool.h"
#include "os/limits/limits.h"
#include "os/options/options.h"
#include "roots/memory_reader.h"

namespace msgc::trace {
namespace {

std::string_view common_obstacle() {
  if (heap::protection_was_changed()) return "heap_protected";
  // What the heap grows by meanwhile stays mapped, and the program's own mappings would fail.
  if (os::address_space_room().value_or(SIZE_MAX) < 256 * kMiB) return "address_space";
  return {};
}

// Only a snapshot keeps the program's own mappings out of the pauses.
bool has_much_outside_heap() {
  constexpr size_t kTooMuchForAPause = 16 * kMiB;
  const heap::PoolUsage heap = heap::pool_usage();
  return os::resident_bytes() > heap.in_use + heap.in_use / 8 + heap.idle + kTooMuchForAPause;
}

}  // namespace

std::string_view Strategies::obstacle_to(size_t option, const Conditions& conditions) const {
  if (conditions.cycles < options_[option].retry_at_cycle) return options_[option].failure;
  if (option == kTracking && conditions.may_copy_process && os::options().snapshots_only)
    return "no_userfaultfd";
  if (option != kSnapshot) return {};
  // The kernel would wait for the program's handler to hear of the copy, and that is stopped.
  if (!conditions.may_copy_process || roots::has_fault_handler()) return "no_snapshot";
  return conditions.can_revive ? "weak_references" : "";
}

Strategy* Strategies::choose(const Conditions& conditions) {
  obstacle_ = common_obstacle();
  if (!obstacle_.empty()) return nullptr;

  const auto works = [&](size_t option) { return obstacle_to(option, conditions).empty(); };
  if (conditions.may_scout && works(kScouting)) return &scouting_;
  if (works(kSnapshot) && (!works(kTracking) || has_much_outside_heap())) return &snapshot_;
  if (works(kTracking)) return &tracking_;
  obstacle_ = obstacle_to(conditions.may_copy_process ? kSnapshot : kTracking, conditions);
  return nullptr;
}

void Strategies::note_failure(const Strategy& strategy, std::string_view reason, uint64_t cycles) {
  constexpr uint64_t kCyclesBetweenTries = 16;
  for (Option& option : options_) {
    if (&option.strategy != &strategy) continue;
    // Scouting may only have been misled, and the pacer rules it out for as long as there is a
    // leak.
    option.retry_at_cycle = cycles + (reason.empty() ? 1 : kCyclesBetweenTries);
    option.failure = reason.empty() ? "found_garbage" : reason;
  }
}

}  // namespace msgc::trace
