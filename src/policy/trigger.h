// What a collection does, by what started it.
#pragma once

#include <array>
#include <string_view>

#include "base/base.h"

namespace msgc::policy {

enum class Trigger : uint8_t {
  growth,      // the pacer
  request,     // the program asked
  stress,      // the stress option
  exhaustion,  // the last try before reporting that memory has run out
  finalizers,  // many have been registered, and what they give back may be scarce
  inspection,  // finds what is unreachable as exactly as it can, and reclaims nothing
};

struct TriggerRules {
  std::string_view name;  // as the log spells it
  // It may reclaim. A collection that does not also runs while collection is disabled.
  bool reclaims = false;
  // Nobody asked for it, so it allows for a program that hides pointers.
  bool unasked = false;
  bool may_be_concurrent = false;
  // Its caller waits until it is over, and expects the garbage to be gone.
  bool awaited = false;
  // It takes back the slots in every thread's cache, and not just in those of idle threads.
  bool takes_all_caches = false;
  // It leaves out the dead parts of stacks, where that is known to be safe.
  bool precise = false;
  // An allocation fails unless it finds room, so it even takes the last slot of its caller's bins.
  bool last_resort = false;
};

// In the order of Trigger.
inline constexpr std::array<TriggerRules, 6> kTriggerRules{{
    {.name = "growth", .reclaims = true, .unasked = true, .may_be_concurrent = true},
    {.name = "request",
     .reclaims = true,
     .may_be_concurrent = true,
     .awaited = true,
     .takes_all_caches = true,
     .precise = true},
    {.name = "stress", .reclaims = true, .may_be_concurrent = true},
    {.name = "exhaustion",
     .reclaims = true,
     .awaited = true,
     .takes_all_caches = true,
     .last_resort = true},
    {.name = "finalizers", .reclaims = true, .may_be_concurrent = true, .awaited = true},
    {.name = "inspection", .awaited = true, .precise = true},
}};

constexpr const TriggerRules& rules_of(Trigger trigger) {
  return kTriggerRules[static_cast<size_t>(trigger)];
}

}  // namespace msgc::policy
