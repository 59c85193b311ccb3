#pragma once

#include <atomic>

#include "base/base.h"

namespace msgc::heap {

// A mode of the heap, which is active for as long as an object of this type exists.
template <typename Tag>
class Mode : Pinned {
 public:
  Mode() { ++count; }
  ~Mode() { --count; }
  static bool active() { return count.load(std::memory_order_relaxed) != 0; }
  // For the child of a fork, where the objects of other threads will never be destroyed.
  static void end_all() { count = 0; }

 private:
  static inline constinit std::atomic<unsigned> count{0};
};

}  // namespace msgc::heap
