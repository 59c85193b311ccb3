#include "sites/verdicts.h"

#include <algorithm>

#include "os/memory/array.h"

namespace msgc::sites {
namespace {

// A structure that is hidden all at once can straddle one look, and so rise at two.
constexpr unsigned kRisesOfALeak = 3;
// Past the budget, the smallest of the losing sites are spared while they add up to no more.
constexpr size_t kSpared = kAllowance / 4;
// Past the budget, a site that has used up its allowance keeps only this much as witnesses.
constexpr size_t kFewWitnesses = kAllowance / 16;

void convict(Site& site) {
  Standing innocent = Standing::innocent;
  if (!site.standing.compare_exchange_strong(innocent, Standing::leaking)) return;
  site.losses.witness_quota = kAllowance;
  site.losses.past_allowance = site.losses.own > kAllowance;
}

}  // namespace

void Verdicts::for_each_site(auto&& visit) {
  for (size_t id = 1, end = sites_.end(); id < end; ++id) visit(sites_[id], Sites::is_untagged(id));
}

void Verdicts::apply_allowance() {
  // If an object without a tag was used, some site hides pointers, and nobody knows which.
  size_t allowance = kAllowance;
  for (SiteId id = 1; Sites::is_untagged(id); ++id) {
    if (sites_[id].standing == Standing::hiding) allowance = budget_;
  }
  for_each_site([&](Site& site, bool is_untagged) {
    Losses& losses = site.losses;
    if (site.standing != Standing::innocent || is_untagged) return;
    losses.own_trend.note(losses.own);
    if (losses.own_trend.has_risen(kRisesOfALeak) && losses.own > allowance) convict(site);
  });
}

bool Verdicts::apply_budget(size_t held_bytes) {
  if (convicted_) return convict_successors();
  if (!std::exchange(counted_rises_, true))
    for_each_site([](Site& site, bool) { site.losses.total_trend.note(site.losses.total()); });
  const size_t kept = kept_bytes(held_bytes);
  return kept > budget_ && (dismiss_witnesses() || (convicted_ = convict_largest(kept)));
}

// No verdict on a small site would do anything about what a large one has lost, or about what a
// site that is known to hide holds. So those do not count against the budget.
size_t Verdicts::kept_bytes(size_t held_bytes) {
  size_t left_out = 0;
  for_each_site([&](const Site& site, bool is_untagged) {
    const Losses& losses = site.losses;
    if (site.standing == Standing::hiding) {
      left_out += losses.own_slots + losses.held;
    } else if ((site.standing == Standing::innocent || is_untagged) && losses.own > kAllowance) {
      left_out += losses.own_slots - kAllowance;
    }
  });
  return excess(held_bytes, left_out);
}

// The witnesses of proven leaks go before any smaller site is touched.
bool Verdicts::dismiss_witnesses() {
  bool dismissed = false;
  for_each_site([&](Site& site, bool is_untagged) {
    if (site.standing == Standing::leaking && site.losses.past_allowance && !is_untagged)
      dismissed |= std::exchange(site.losses.witness_quota, kFewWitnesses) != kFewWitnesses;
  });
  return dismissed;
}

bool Verdicts::convict_largest(size_t kept) {
  os::ScopedArray<Site*> losing;
  size_t losing_bytes = 0;
  for_each_site([&](Site& site, bool /*is_untagged*/) {
    const Losses& losses = site.losses;
    // What a site within its allowance has lost so far stays in any case, as witnesses.
    const bool hasty = kept > 2 * budget_ && losses.total() <= kAllowance;
    if (site.standing == Standing::innocent &&
        losses.total_trend.has_risen(kRisesOfALeak - (hasty ? 1 : 0)) && losing.push(&site)) {
      losing_bytes += losses.total();
    }
  });
  std::sort(losing.begin(), losing.end(), [](const Site* left, const Site* right) {
    return left->losses.total() > right->losses.total();
  });
  const bool any = losing_bytes > kSpared;
  for (Site* const site : losing) {
    if (losing_bytes <= kSpared) break;
    losing_bytes -= site->losses.total();
    convict(*site);
  }
  return any;
}

// Several sites can point into one leaked queue, and only the first was charged with it. The next
// is charged now, and the queue's growth is evidence against it as well.
bool Verdicts::convict_successors() {
  bool any = false;
  for_each_site([&](Site& site, bool /*is_untagged*/) {
    const Losses& losses = site.losses;
    if (site.standing != Standing::innocent ||
        losses.total() <= losses.total_trend.high + kAllowance)
      return;
    convict(site);
    any = true;
  });
  return any;
}

}  // namespace msgc::sites
