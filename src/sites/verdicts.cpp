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

}  // namespace

void Verdicts::for_each_site(auto&& visit) {
  for (size_t id = 1, end = sites_.end(); id < end; ++id) visit(sites_[id], Sites::is_untagged(id));
}

bool Verdicts::convict(Site& site) {
  Standing innocent = Standing::innocent;
  if (!clearance_.clears(sites_, site) ||
      !site.standing.compare_exchange_strong(innocent, Standing::leaking))
    return false;
  site.losses.witness_quota = kAllowance;
  site.losses.past_allowance = site.losses.own > kAllowance;
  return true;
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
  if (kept <= budget_) return false;
  // The witnesses of proven leaks go before any smaller site is touched.
  if (dismiss_witnesses(kFewWitnesses, /*of_small_sites=*/false)) return true;
  const auto is_losing = [&](const Losses& losses) {
    // What a site within its allowance has lost so far stays in any case, as witnesses.
    const bool hasty = kept > 2 * budget_ && losses.total() <= kAllowance;
    return losses.total_trend.has_risen(kRisesOfALeak - (hasty ? 1 : 0));
  };
  return convicted_ = convict_largest(is_losing, kSpared, kSpared);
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

bool Verdicts::apply_last_resort(size_t held_bytes, size_t refused_size) {
  if (heap_bytes_ == 0) heap_bytes_ = live_bytes_ + held_bytes;
  const size_t least = std::max(kMiB, std::min(refused_size, heap_bytes_ / 4));
  if (held_bytes < least) return false;
  const auto is_losing = [](const Losses& losses) { return losses.total_trend.has_risen_lately(); };
  return convict_largest(is_losing, least, std::min(kSpared, least / 4)) ||
         dismiss_witnesses(least / 16, /*of_small_sites=*/true) ||
         dismiss_witnesses(0, /*of_small_sites=*/true);
}

bool Verdicts::dismiss_witnesses(size_t quota, bool of_small_sites) {
  bool dismissed = false;
  for_each_site([&](Site& site, bool is_untagged) {
    Losses& losses = site.losses;
    if (site.standing != Standing::leaking || is_untagged || losses.witness_quota <= quota ||
        !(losses.past_allowance || of_small_sites))
      return;
    losses.witness_quota = quota;
    dismissed = true;
  });
  return dismissed;
}

// If the losing sites have lost more than `least`, convicts all but the smallest of them, which
// have lost no more than `spared`. Returns whether it convicted any.
bool Verdicts::convict_largest(FunctionRef<bool(const Losses&)> is_losing, size_t least,
                               size_t spared) {
  os::ScopedArray<Site*> losing;
  size_t losing_bytes = 0;
  for_each_site([&](Site& site, bool /*is_untagged*/) {
    if (site.standing == Standing::innocent && is_losing(site.losses) && losing.push(&site))
      losing_bytes += site.losses.total();
  });
  if (losing_bytes <= least) return false;
  std::sort(losing.begin(), losing.end(), [](const Site* left, const Site* right) {
    return left->losses.total() > right->losses.total();
  });
  bool any = false;
  for (Site* const site : losing) {
    if (losing_bytes <= spared) break;
    losing_bytes -= site->losses.total();
    any |= convict(*site);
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
    any |= convict(site);
  });
  return any;
}

}  // namespace msgc::sites
