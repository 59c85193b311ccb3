// The fast paths of malloc and free.
//
// Each thread keeps a stack of free slots for each kind and size class. Allocating pops it and
// freeing pushes it, whichever thread the slot came from. Neither takes a lock or counts a byte.
//
// free stamps a block from malloc, and malloc wipes the stamp, so that freeing it twice takes the
// slow path. The stamp is only a hint, which the slow path checks against the bins and bitmaps.
//
// A thread can be stopped between any two instructions here. The order of the stores keeps a slot
// in transit either in its bin, where the collector marks it, or in a register, where it is a root.
#pragma once

#include <algorithm>
#include <span>

#include "heap/owner.h"
#include "heap/tables.h"

namespace msgc::heap {

inline constexpr size_t kMaxBinSlots = 2047;

// The slots are those from `bottom` up to `top`. A bin that is all zero
// is both empty and full, which sends its thread to the slow path.
struct alignas(32) Bin {
  void** top;
  void** bottom;
  void** limit;
  uint32_t divider;  // an offset in a unit is a slot's start if offset * divider < divider
  uint16_t capacity;
  uint8_t batch;  // how many slots the next refill takes
  uint8_t turns;  // how often it has gone from running dry, which makes this odd, to overflowing

  MSGC_INLINE void* pop() {
    void** const old_top = top;
    if (old_top == bottom) [[unlikely]]
      return nullptr;
    void* slot = old_top[-1];
    __asm__ volatile("" : "+r"(slot) : : "memory");
    top = old_top - 1;
    __asm__ volatile("" : "+r"(slot) : : "memory");
    if (slot == nullptr) __builtin_unreachable();
    return slot;
  }

  MSGC_INLINE bool push(void* slot) {
    void** const old_top = top;
    if (old_top == limit) [[unlikely]]
      return false;
    *old_top = slot;
    __asm__ volatile("" : : : "memory");
    top = old_top + 1;
    __asm__ volatile("" : : "r"(slot) : "memory");
    return true;
  }
};

// The blocks of one size class that a heap owns and that have room.
struct Shelf {
  UnitIndex current;                             // the one that refills draw from
  std::array<UnitIndex, kFullnessLevels> lists;  // the fullest first
};

struct alignas(256) KindCache {
  std::array<Bin, kClassCount> bins;       // its thread's alone
  std::array<Shelf, kClassCount> shelves;  // guarded by the heap's lock
};

// What a bin's capacity is charged to. See bins.h.
enum Budget : uint8_t { kFirstBudget, kUsualBudget, kEarnedBudget, kBudgets };

// Never freed: a heap whose thread has exited is parked, and goes to the next new thread.
struct ThreadHeap : Owner {
  // Its owner's lock guards the shelves too.
  std::array<KindCache, kMaxKinds> kinds;

  uint32_t kinds_in_use;
  bool active;            // it has taken a slow path since the last cycle
  bool is_one_of_many;    // it was made when there were several heaps already
  bool reshaping_bin;     // a fork now would copy a bin that is half changed
  bool has_unpaid_bins;   // they are open, but their budget has been taken back
  uint8_t quiet_surveys;  // in a row, that found the bins as they were
  uint64_t fingerprint;   // of the bins, at the last survey
  std::array<size_t, kBudgets> bin_bytes;
  ThreadHeap* next;
  ThreadHeap* next_parked;
};

// It owns nothing, and its bins stay empty. Its shelves are those of the shared owners.
MSGC_INTERNAL inline constinit ThreadHeap shared_heap{};

void for_each_bin(ThreadHeap& heap, auto&& visit) {
  for (uint32_t kinds = load_relaxed(heap.kinds_in_use); kinds != 0; kinds &= kinds - 1) {
    const auto kind = static_cast<Kind>(std::countr_zero(kinds));
    for (SizeClass size_class = 1; size_class < kClassCount; ++size_class) {
      visit(heap.kinds[kind].bins[size_class], kind, size_class);
    }
  }
}

struct ThreadState {
  // Each is `own`, or a heap with no slots and no room.
  ThreadHeap* allocating;
  ThreadHeap* freeing;
  ThreadHeap* own;
  Address last_freed;  // inverted, so as not to be a root; only of frees that bypassed the bins
  uint32_t uncached_frees;
  bool exited;
};
MSGC_INTERNAL extern constinit thread_local ThreadState this_thread;

// No pointer, in any form.
inline constexpr uint64_t kFreedStamp = 0xffff'ffff'9e37'79b9;
MSGC_INLINE uint64_t& stamp_of(void* slot) { return static_cast<uint64_t*>(slot)[1]; }
MSGC_INLINE void* without_stamp(void* slot) {
  stamp_of(slot) = 0;
  return slot;
}

// These two return null if the slow path is needed.
MSGC_INLINE void* try_allocate_in(SizeClass size_class, Kind kind = kMallocKind) {
  return this_thread.allocating->kinds[kind].bins[size_class].pop();
}
MSGC_INLINE void* try_allocate(size_t size, Kind kind = kMallocKind) {
  if (size > kMaxTabledSize) [[unlikely]]
    return nullptr;
  return try_allocate_in(tabled_class(size), kind);
}

// Takes up to `most` cached slots at once, and lists them in the reverse of the order in which
// try_allocate would. Call it inside NoStop: the list is no root, and lasts only as long as that.
MSGC_INLINE std::span<void* const> try_allocate_many(size_t size, Kind kind, size_t most) {
  if (size > kMaxTabledSize) [[unlikely]]
    return {};
  Bin& bin = this_thread.allocating->kinds[kind].bins[tabled_class(size)];
  const size_t count = std::min<size_t>(most, bin.top - bin.bottom);
  if (count != 0) bin.top -= count;
  return {bin.top, count};
}

// False if the slow path is needed, as it is for null, foreign and invalid pointers.
MSGC_INLINE bool try_free(void* pointer) {
  const size_t unit = (address_of(pointer) >> kUnitBits) - tables.first_unit;
  if (unit >= load_relaxed(tables.unit_count)) [[unlikely]]
    return false;
  Bin& bin =
      this_thread.freeing->kinds[kMallocKind].bins[load_relaxed(tables.fast_free_classes[unit])];
  const uint32_t offset = static_cast<uint16_t>(address_of(pointer));
  if (offset * bin.divider >= bin.divider || stamp_of(pointer) == kFreedStamp || !bin.push(pointer))
      [[unlikely]]
    return false;
  stamp_of(pointer) = kFreedStamp;
  return true;
}

// The size of the slot of a block from malloc that free's fast path would take; or else 0.
MSGC_INLINE size_t try_size(void* pointer) {
  const size_t unit = (address_of(pointer) >> kUnitBits) - tables.first_unit;
  if (unit >= load_relaxed(tables.unit_count)) [[unlikely]]
    return 0;
  const SizeClass size_class = load_relaxed(tables.fast_free_classes[unit]);
  const Bin& bin = this_thread.freeing->kinds[kMallocKind].bins[size_class];
  const uint32_t offset = static_cast<uint16_t>(address_of(pointer));
  if (offset * bin.divider >= bin.divider || stamp_of(pointer) == kFreedStamp) [[unlikely]]
    return 0;
  return kLayouts[size_class].size;
}

}  // namespace msgc::heap
