#include "trace/ways.h"

#include "collector/state.h"
#include "heap/large.h"
#include "os/limits/address_limit.h"
#include "os/limits/usage.h"

namespace msgc::collector {
namespace {

std::string_view common_obstacle() {
  if (heap::protection_was_changed()) return "heap_protected";
  // What the heap grows by meanwhile stays mapped, and the program's own mappings would fail.
  if (os::address_space_room().value_or(SIZE_MAX) < 256 * kMiB) return "address_space";
  return {};
}

// Then a snapshot is the only way to keep them out of the pauses.
bool has_untrackable_mappings() {
  constexpr size_t kTooMuchForAPause = 16 * kMiB;
  const heap::PoolUsage heap = heap::pool_usage();
  return TrackedMappings::is_forbidden() &&
         os::resident_bytes() > heap.in_use + heap.in_use / 8 + heap.idle + kTooMuchForAPause;
}

}  // namespace

Way* Ways::begin_concurrent(uint64_t cycle, bool may_scout) {
  obstacle_ = common_obstacle();
  if (!obstacle_.empty()) return nullptr;
  if (may_scout && scouting_option_.begin(cycle)) return &scouting_;
  const size_t first = has_untrackable_mappings() ? 1 : 0;
  for (size_t index = 0; index < options_.size(); ++index) {
    Option& option = options_[(first + index) % options_.size()];
    if (option.begin(cycle)) return &option.way;
  }
  obstacle_ = options_[state.settings.self_contained ? 1 : 0].failure;
  return nullptr;
}

void Ways::note_failure(const Way& way, std::string_view reason, uint64_t cycle) {
  constexpr uint64_t kCyclesBetweenTries = 16;
  // Scouting may only have been misled, and the pacer rules it out for as long as there is a leak.
  if (is_scouting(way)) {
    scouting_option_.retry_at_cycle =
        cycle + (reason == ScoutingWay::kFoundGarbage ? 1 : kCyclesBetweenTries);
  }
  for (Option& option : options_) {
    if (&option.way != &way) continue;
    option.retry_at_cycle = cycle + kCyclesBetweenTries;
    option.failure = reason;
  }
}

}  // namespace msgc::collector
