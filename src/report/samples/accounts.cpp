#include "report/samples/accounts.h"

#include <algorithm>

#include "os/memory/address_map.h"

namespace msgc::report {
namespace {

constinit StableList<KnownStack> stacks;
constinit os::AddressMap<const KnownStack*> stacks_by_hash;
constinit RecentItems<const KnownStack> recent_stacks;

constinit StableList<Account> all_accounts;
constinit os::AddressMap<bool> known_holdings;

bool matches(const KnownStack& known, const Stack& stack) {
  return known.hash == stack.hash && std::ranges::equal(known.frames, stack.frames());
}

[[gnu::noinline]] const KnownStack* find_or_add(const Stack& stack) {
  const StoreGuard guard;
  Address key = stack.hash | 1;
  for (; const KnownStack* const* listed = stacks_by_hash.find(key); key += 2) {
    if (matches(**listed, stack)) return *listed;
  }
  const KnownStack* known = stacks.push({stacks.size(), stack.hash, keep(stack.frames()), nullptr});
  if (known != nullptr) stacks_by_hash.insert(key, known);
  return known;
}

}  // namespace

const KnownModule* KnownStack::module() const {
  for (const uint32_t frame : frames) {
    if (frame_at(frame).module->role != sites::Role::runtime) return frame_at(frame).module;
  }
  return nullptr;
}

const KnownStack* remember(const Stack& stack) {
  const KnownStack* known = recent_stacks.get(stack.hash);
  if (known != nullptr && matches(*known, stack)) return known;
  known = find_or_add(stack);
  recent_stacks.put(stack.hash, known);
  return known;
}

const KnownStack& stack_at(uint32_t index) { return stacks[index]; }

const StableList<Account>& accounts() { return all_accounts; }

Account* open_account(uint32_t stack_id) {
  Account*& account = stacks[stack_id].account;
  if (account == nullptr) {
    Account fresh{};
    fresh.stack_id = stack_id;
    account = all_accounts.push(fresh);
  }
  return account;
}

void note_holding(uint32_t holder, uint32_t held) {
  const Address key = Address{holder} << 32 | held;
  if (holder == held || known_holdings.find(key) != nullptr) return;
  Account* const account = open_account(holder);
  auto* const link = static_cast<HeldStack*>(allocate_for_ever(sizeof(HeldStack)));
  if (account == nullptr || link == nullptr || known_holdings.insert(key, true) == nullptr) return;
  *link = {held, account->holds};
  account->holds = link;
}

}  // namespace msgc::report
