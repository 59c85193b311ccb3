// The distinct stacks that allocate, and what became of the objects allocated under each. Records
// and reports call such a stack a site.
#pragma once

#include "base/text.h"
#include "report/stacks/stacks.h"

namespace msgc::report {

// A sample stands for a fractional number of objects. Sums of whole ones are exact.
struct Tally {
  double bytes = 0;
  double objects = 0;

  Tally& operator+=(const Tally& other) {
    bytes += other.bytes;
    objects += other.objects;
    return *this;
  }
};

// A lost object is indirect if another lost object points to it. Finding that out takes a scan of
// all the garbage, which not every collection can afford.
enum class Loss : uint8_t { unsorted, direct, indirect };

struct Losses {
  std::array<Tally, 3> tallies;

  bool empty() const { return tallies[0].objects + tallies[1].objects + tallies[2].objects == 0; }
  Tally& operator[](Loss loss) { return tallies[static_cast<size_t>(loss)]; }
};

struct KnownStack;

struct HeldStack {
  uint32_t stack_id;
  const HeldStack* next;
};

// Where an object was allocated.
struct Birthplace {
  // The call of the allocator, and perhaps one further out; 0 for what is not known.
  std::array<Address, 2> calls{};
  std::array<const KnownModule*, 2> modules{};
  const KnownStack* stack = nullptr;  // the whole of it, if that is known
};

// A root that keeps an object alive.
struct Holder {
  static constexpr size_t kLongestPath = 6;

  const char* kind = nullptr;           // as the record spells it; null if there is none
  const KnownModule* module = nullptr;  // of a variable
  Address address = 0;                  // as the module's file numbers it
  int thread = 0;
  BoundedText<80> name;
  std::array<Birthplace, kLongestPath> path;  // of the objects in between, from the root on
};

// What is kept only for a stack that has had much reachable memory.
struct Trend {
  static constexpr size_t kCapacity = 32;
  static constexpr size_t kHolders = 5;

  std::array<uint64_t, kCapacity> history{};  // reachable bytes at each snapshot
  std::array<Holder, kHolders> holders;
  double bytes_when_searched = 0;
};

// What has been found out about a stack. Guarded by the collector's lock.
struct Account {
  uint32_t stack_id;
  bool ever_sorted;
  Losses reclaimed;        // over all collections
  Losses kept;             // at the last one
  Tally freed;             // after being found unreachable; guarded by the StoreGuard
  Tally written;           // likewise
  const HeldStack* holds;  // the stacks of lost objects that this stack's lost objects point to
  Tally coded;             // lost, but for pointers in the form that `coding` names
  const char* coding;
  Tally reachable;  // at the last collection
  Trend* trend;

  bool has_losses() const { return !reclaimed.empty() || !kept.empty(); }
  bool has_signs() const { return freed.objects + written.objects + coded.objects != 0; }
};

struct KnownStack {
  uint32_t index;
  uint64_t hash;
  std::span<const uint32_t> frames;
  Account* account;  // null until a collection has met one of its objects

  // The module that asked for the objects, perhaps through strdup or the like; null if unknown.
  const KnownModule* module() const;
};

// Null if memory has run out.
const KnownStack* remember(const Stack& stack);
const KnownStack& stack_at(uint32_t index);

const StableList<Account>& accounts();

// The world is stopped for these two. They do nothing if memory has run out.
Account* open_account(uint32_t stack_id);
void note_holding(uint32_t holder, uint32_t held);

}  // namespace msgc::report
