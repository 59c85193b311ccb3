#include "report/samples/sites.h"

#include <algorithm>

#include "os/memory/address_map.h"

namespace msgc::report {
namespace {

constinit StableList<Site> sites;
constinit os::AddressMap<const Site*> sites_by_hash;
constinit RecentItems<const Site> recent_sites;

constinit StableList<Account> all_accounts;
constinit os::AddressMap<bool> known_holdings;

bool matches(const Site& site, const Stack& stack) {
  return site.hash == stack.hash && std::ranges::equal(site.frames, stack.frames());
}

[[gnu::noinline]] const Site* find_or_add(const Stack& stack) {
  const StoreGuard guard;
  Address key = stack.hash | 1;
  for (; const Site* const* known = sites_by_hash.find(key); key += 2) {
    if (matches(**known, stack)) return *known;
  }
  const Site* site = sites.push({sites.size(), stack.hash, keep(stack.frames()), nullptr});
  if (site != nullptr) sites_by_hash.insert(key, site);
  return site;
}

}  // namespace

const Module* Site::module() const {
  for (const uint32_t frame : frames) {
    if (frame_at(frame).module->role != collector::Role::runtime) return frame_at(frame).module;
  }
  return nullptr;
}

const Site* site_for(const Stack& stack) {
  const Site* site = recent_sites.get(stack.hash);
  if (site != nullptr && matches(*site, stack)) return site;
  site = find_or_add(stack);
  recent_sites.put(stack.hash, site);
  return site;
}

const Site& site_at(uint32_t index) { return sites[index]; }

const StableList<Account>& accounts() { return all_accounts; }

Account* open_account(uint32_t site) {
  Account*& account = sites[site].account;
  if (account == nullptr) {
    Account fresh{};
    fresh.site = site;
    account = all_accounts.push(fresh);
  }
  return account;
}

void note_holding(uint32_t holder, uint32_t held) {
  const Address key = Address{holder} << 32 | held;
  if (holder == held || known_holdings.find(key) != nullptr) return;
  Account* const account = open_account(holder);
  auto* const link = static_cast<HeldSite*>(allocate_for_ever(sizeof(HeldSite)));
  if (account == nullptr || link == nullptr || known_holdings.insert(key, true) == nullptr) return;
  *link = {held, account->holds};
  account->holds = link;
}

}  // namespace msgc::report
