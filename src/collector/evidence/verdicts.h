// When a site counts as leaking. This is arithmetic only.
//
// A site is leaking if what it has lost is past an allowance, and has grown at this look and at two
// earlier ones. While all the garbage that is kept is past a budget, smaller sites are leaking too
// if their losses grow in that way, the largest first. What a site's lost objects hold counts only
// for the second rule, so that a small hidden table may point to much.
#pragma once

#include "collector/evidence/sites.h"

namespace msgc::collector {

inline constexpr size_t kAllowance = 8 * kMiB;

constexpr size_t garbage_budget(size_t live_bytes) { return std::max(32 * kMiB, live_bytes / 16); }

// The sites' own losses are those of this look. `kept_bytes` is the garbage that this look will
// keep if no site's standing changes, but for what belongs to sites that are known to hide.
void pass_verdicts(Sites& sites, size_t kept_bytes, size_t live_bytes);

}  // namespace msgc::collector
