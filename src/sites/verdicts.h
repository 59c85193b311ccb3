// When a site counts as leaking.
//
// A site is leaking if what it has lost is past an allowance, and has grown at this look and at two
// earlier ones. While all the garbage that is kept is past a budget, smaller sites are leaking too
// if their losses grow in that way, the largest first. What a site's lost objects hold counts only
// for the second rule, so that a small hidden table may point to much.
//
// When an allocation is about to fail there is no time for three looks. One recent rise will do
// then, but only if there is enough of that garbage to explain the failure.
//
// Whatever the rule, the site has to be cleared of keeping coded addresses.
#pragma once

#include <algorithm>

#include "sites/clearance.h"

namespace msgc::sites {

inline constexpr size_t kAllowance = 8 * kMiB;

// The verdicts of one look.
class Verdicts : Pinned {
 public:
  Verdicts(Sites& sites, Clearance& clearance, size_t live_bytes)
      : sites_(sites),
        clearance_(clearance),
        live_bytes_(live_bytes),
        budget_(std::max(32 * kMiB, live_bytes / 16)) {
    clearance.begin_look();
  }

  // Once the sites' own losses are known.
  void apply_allowance();
  // Once it is known what they hold, which is `held_bytes` in all. These return whether less should
  // be held. The caller then works that out anew, and calls them again.
  bool apply_budget(size_t held_bytes);
  bool apply_last_resort(size_t held_bytes, size_t refused_size);

 private:
  void for_each_site(auto&& visit);
  bool convict(Site& site);
  size_t kept_bytes(size_t held_bytes);
  bool dismiss_witnesses(size_t quota, bool of_small_sites);
  bool convict_largest(FunctionRef<bool(const Losses&)> is_losing, size_t least, size_t spared);
  bool convict_successors();

  Sites& sites_;
  Clearance& clearance_;
  const size_t live_bytes_;
  const size_t budget_;
  size_t heap_bytes_ = 0;  // live or held, before the last resort
  bool counted_rises_ = false;
  bool convicted_ = false;  // under the budget's rule
};

}  // namespace msgc::sites
