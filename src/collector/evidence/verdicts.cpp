#include "collector/evidence/verdicts.h"

#include <algorithm>

#include "os/array.h"

namespace msgc::collector {
namespace {

// A structure that is hidden all at once can straddle one look, and so rise at two.
constexpr uint8_t kRisesOfALeak = 3;
// Past the budget, the smallest of the losing sites are spared while they add up to no more.
constexpr size_t kSpared = kAllowance / 4;
// Past the budget, a site that has used up its allowance keeps only this much as witnesses.
constexpr size_t kFewWitnesses = kAllowance / 16;

// Returns whether `bytes` is a new high, and not the first or second.
bool keeps_rising(size_t bytes, size_t& high, uint8_t& rises) {
  if (bytes <= high) return false;
  high = bytes;
  if (rises < kRisesOfALeak) ++rises;
  return rises == kRisesOfALeak;
}

void convict(Site& site, bool past_budget) {
  Standing innocent = Standing::innocent;
  if (!site.standing.compare_exchange_strong(innocent, Standing::leaking)) return;
  site.losses.witness_quota =
      past_budget && site.losses.own > kAllowance ? kFewWitnesses : kAllowance;
}

// An object without a tag was used, so some site hides pointers, and nobody knows which.
bool has_unknown_hider(const Sites& sites) {
  for (SiteId id = 1; Sites::is_stand_in(id); ++id) {
    if (sites[id].standing == Standing::hiding) return true;
  }
  return false;
}

}  // namespace

void pass_verdicts(Sites& sites, size_t kept_bytes, size_t live_bytes) {
  const bool past_budget = kept_bytes > garbage_budget(live_bytes);
  const bool allowance_counts = past_budget || !has_unknown_hider(sites);
  os::ScopedArray<Site*> losing;
  size_t losing_bytes = 0;
  for (size_t id = 1, end = sites.end(); id < end; ++id) {
    Site& site = sites[id];
    Losses& losses = site.losses;
    if (site.standing != Standing::innocent) continue;
    const bool own_rises = keeps_rising(losses.own, losses.most_own, losses.own_rises);
    const bool total_rises = keeps_rising(losses.total(), losses.most_in_all, losses.total_rises);
    if (own_rises && losses.own > kAllowance && allowance_counts && !Sites::is_stand_in(id)) {
      convict(site, past_budget);
    } else if (total_rises && past_budget && losing.push(&site)) {
      losing_bytes += losses.total();
    }
  }
  std::sort(losing.begin(), losing.end(), [](const Site* left, const Site* right) {
    return left->losses.total() > right->losses.total();
  });
  for (Site* const site : losing) {
    if (losing_bytes <= kSpared) break;
    losing_bytes -= site->losses.total();
    convict(*site, past_budget);
  }
}

}  // namespace msgc::collector
