// Allocation sites: distinct stacks, and what became of the blocks allocated under each.
#pragma once

#include "base/text.h"
#include "report/stacks/stacks.h"

namespace msgc::report {

// A sample stands for a fractional number of blocks. Sums of whole ones are exact.
struct Tally {
  double bytes = 0;
  double blocks = 0;

  Tally& operator+=(const Tally& other) {
    bytes += other.bytes;
    blocks += other.blocks;
    return *this;
  }
};

// A lost block is indirect if another lost block points to it. Finding that out takes a scan of all
// the garbage, which not every collection can afford.
enum class Loss : uint8_t { unsorted, direct, indirect };

struct Losses {
  std::array<Tally, 3> tallies;

  Tally& operator[](Loss loss) { return tallies[static_cast<size_t>(loss)]; }
};

struct HeldSite {
  uint32_t site;
  const HeldSite* next;
};

// A root that keeps a block alive.
struct Holder {
  const char* kind = nullptr;      // as the record spells it; null if there is none
  const Module* module = nullptr;  // of a variable
  Address address = 0;             // as the module's file numbers it
  int thread = 0;
  BoundedText<80> name;
};

// What is kept only for a site that has had much reachable memory.
struct Trend {
  static constexpr size_t kCapacity = 32;
  static constexpr size_t kHolders = 5;

  std::array<uint64_t, kCapacity> history{};  // reachable bytes at each snapshot
  std::array<Holder, kHolders> holders;
  double bytes_when_searched = 0;
};

// What has been found out about a site. Guarded by the collector's lock.
struct Account {
  uint32_t site;
  bool ever_sorted;
  Losses reclaimed;       // over all collections
  Losses kept;            // at the last one
  Tally freed;            // after being found unreachable; guarded by the StoreGuard
  Tally written;          // likewise
  const HeldSite* holds;  // the sites of lost blocks that this site's lost blocks point to
  Tally coded;            // lost, but for pointers in the form that `coding` names
  const char* coding;
  Tally reachable;  // at the last collection
  Trend* trend;

  bool has_signs() const { return freed.blocks + written.blocks + coded.blocks != 0; }
};

struct Site {
  uint32_t index;
  uint64_t hash;
  std::span<const uint32_t> frames;
  Account* account;  // null until a collection has met one of its blocks

  // The module that asked for the blocks, perhaps through strdup or the like; null if unknown.
  const Module* module() const;
};

// Null if memory has run out.
const Site* site_for(const Stack& stack);
const Site& site_at(uint32_t index);

const StableList<Account>& accounts();

// The world is stopped for these two. They do nothing if memory has run out.
Account* open_account(uint32_t site);
void note_holding(uint32_t holder, uint32_t held);

}  // namespace msgc::report
