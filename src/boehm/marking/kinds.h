// libgc's kinds of object, each of which is one kind of the heap.
#pragma once

#include <atomic>

#include "boehm/marking/descriptors.h"

namespace msgc::boehm {

// The numbers that clients use. Those after these count on from the heap's built-in kinds.
enum KindNumber : int {
  kAtomicNumber,
  kNormalNumber,
  kUncollectableNumber,
  kAtomicUncollectableNumber
};

inline constexpr heap::Kind kAtomic = heap::kPointerFreeKind;
inline constexpr heap::Kind kNormal = heap::kClearedKind;
inline constexpr heap::Kind kUncollectable = heap::kUncollectableKind;
inline constexpr heap::Kind kAtomicUncollectable = heap::kPointerFreeUncollectableKind;

struct KindDetails {
  Descriptor descriptor = 0;
  bool adds_size = false;  // to the descriptor, for each object
  void** free_lists = nullptr;
  void (*describe)(void* object, char* text) = nullptr;
  int (*disclaim)(void* object) = nullptr;
  bool marks_from_all = false;
  // For a kind whose mark procedure is this library's own, and can be described without it.
  trace::Fields (*fields_of)(Range object) = nullptr;

  Descriptor descriptor_for(Range object) const {
    return descriptor + (adds_size ? object.size() : 0);
  }
};
// By heap kind. Written under the collector's lock.
MSGC_INTERNAL extern constinit std::array<KindDetails, heap::kMaxKinds> kind_details;

// These fail, naming `function`, if there are too many kinds, or if there is no such kind.
heap::Kind new_kind(Descriptor descriptor, bool adds_size, bool cleared, const char* function);
heap::Kind kind_numbered(int number, const char* function);

int number_of(heap::Kind kind);

// The collector keeps nothing on the kinds' free lists, and drops what a client has put there.
void clear_free_lists();

// A kind that is defined when first needed.
class LazyKind {
 public:
  heap::Kind get(heap::Kind (*define)()) {
    const heap::Kind kind = kind_.load(std::memory_order_acquire);
    return kind != heap::kMallocKind ? kind : define_once(define);
  }

 private:
  heap::Kind define_once(heap::Kind (*define)());

  std::atomic<heap::Kind> kind_{heap::kMallocKind};  // which this library never uses
};

}  // namespace msgc::boehm
