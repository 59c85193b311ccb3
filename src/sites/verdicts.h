// When a site counts as leaking. This is arithmetic only.
//
// A site is leaking if what it has lost is past an allowance, and has grown at this look and at two
// earlier ones. While all the garbage that is kept is past a budget, smaller sites are leaking too
// if their losses grow in that way, the largest first. What a site's lost objects hold counts only
// for the second rule, so that a small hidden table may point to much.
#pragma once

#include <algorithm>

#include "sites/sites.h"

namespace msgc::sites {

inline constexpr size_t kAllowance = 8 * kMiB;

// The verdicts of one look.
class Verdicts : Pinned {
 public:
  Verdicts(Sites& sites, size_t live_bytes)
      : sites_(sites), budget_(std::max(32 * kMiB, live_bytes / 16)) {}

  // Once the sites' own losses are known.
  void apply_allowance();
  // Once it is known what they hold, which is `held_bytes` in all. Returns whether less should be
  // held. The caller then works that out anew, and calls this again.
  bool apply_budget(size_t held_bytes);

 private:
  void for_each_site(auto&& visit);
  size_t kept_bytes(size_t held_bytes);
  bool dismiss_witnesses();
  bool convict_largest(size_t kept);
  bool convict_successors();

  Sites& sites_;
  const size_t budget_;
  bool counted_rises_ = false;
  bool convicted_ = false;  // under the budget's rule
};

}  // namespace msgc::sites
