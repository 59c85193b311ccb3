// The objects whose allocation stack is known.
#pragma once

#include "heap/object.h"
#include "os/memory/address_map.h"
#include "report/samples/accounts.h"

namespace msgc::report {

struct Sample {
  uint32_t stack_id : 24;
  uint32_t present : 1;
  uint32_t was_lost : 1;  // some collection has found it unreachable
  uint32_t written : 1;   // since then
  Loss loss : 2;
  // It was lost and unsorted while others were reclaimed, perhaps the one that pointed to it.
  uint32_t may_be_orphan : 1;
  uint32_t slack;  // the size of its slot, less the size that was asked for

  bool awaits_sorting() const { return loss == Loss::unsorted && !may_be_orphan; }
};
static_assert(sizeof(Sample) == 8 && StableList<KnownStack>::kMaxItems == 1 << 24);

// A few samples are kept in a hash table, and watched so that their frees are seen. When every
// object is recorded, they are kept in arrays by slot. Then the next allocation of a slot replaces
// its sample, so that neither malloc nor free takes a lock.
class Samples : Pinned {
 public:
  void start(size_t mean_gap) { mean_gap_ = mean_gap; }
  size_t mean_gap() const { return mean_gap_; }
  bool is_exact() const { return mean_gap_ == 0; }

  // Takes the StoreGuard when it needs it.
  void add(const heap::Object& object, const KnownStack& known, size_t size);

  // What owns a program's data is mostly made as it starts, and is too small to be sampled. So the
  // stacks of the first objects are kept too. They count for nothing, and their frees are not seen.
  bool wants_early_objects() const { return early_count_ < kEarlyObjects; }
  void note_early_object(const heap::Object& object);

  // For the rest, the caller holds the StoreGuard or has stopped the world.
  Sample* find(const heap::Object& object) const;
  // Of an early object at this address, which may have made way for another; or null.
  const KnownStack* early_stack_at(Address address) const;
  void erase(const heap::Object& object);
  // Erases the samples for which `visit` returns false.
  void filter(FunctionRef<bool(const heap::Object&, Sample&)> visit);
  void forget_all();

  // What the sample stands for.
  Tally weight(const heap::Object& object, const Sample& sample) const;

 private:
  static constexpr size_t kEarlyObjects = 4096;

  // By block, in two levels, and then by slot.
  static constexpr size_t kFanOut = 2048;
  using Leaf = std::array<Sample*, kFanOut>;

  Sample* slots_of(uint32_t block) const;
  Sample* make_slots(uint32_t block);

  size_t mean_gap_ = 0;
  std::array<Leaf*, kFanOut> leaves_{};
  os::AddressMap<Sample> by_address_;
  os::AddressMap<const KnownStack*> early_stacks_;
  std::atomic<size_t> early_count_{0};
};

}  // namespace msgc::report
