// The work that markers share.
//
// Each marker works from a private stack, and publishes some of it on a queue of its own, from
// which the others steal. A marker rests only when its own queue and the bitmap are empty, and only
// a working marker publishes; so once all are resting, no work is left.
#pragma once

#include <array>
#include <span>

#include "os/threads/mutex.h"
#include "trace/grey_bitmap.h"

namespace msgc::trace {

inline constexpr size_t kMaxMarkers = 65;

class GreyQueue {
 public:
  // Returns false, and may have dropped some, if the queue cannot grow.
  bool put(std::span<const Grey> items);
  __attribute__((cold)) void put_word(Address word);
  // Takes half of what there is, if that fits. Returns how many it took.
  size_t take(std::span<Grey> into);
  bool empty() const { return size_.load(std::memory_order_relaxed) == 0; }
  // Keeps as much memory as it has needed since the last call, since page faults are dear.
  void clear();

 private:
  struct Segment;

  alignas(kCacheLine) std::atomic<size_t> size_{0};
  os::Mutex lock_;
  Segment* top_ = nullptr;  // all those below it are full
  Segment* spare_ = nullptr;
  size_t largest_size_ = 0;
};

class WorkList {
 public:
  GreyQueue& queue_of(size_t marker) { return queues_[marker]; }

  GreyBitmap& bitmap() { return bitmap_; }

  // From the marker's own queue, or else from another's, or else from the bitmap.
  size_t take(size_t marker, std::span<Grey> into, FunctionRef<void(Address)> visit_freed);
  bool empty() const;
  void clear();

  void start_working() { ++working_; }
  // For a working marker that has run out. Waits until there may be work, or `has_other_work`, and
  // returns true; or until every marker has run out, and returns false, no longer working.
  bool await_work(FunctionRef<bool()> has_other_work);

  // Only the first `markers` queues are in use.
  void widen_to(size_t markers);

 private:
  std::array<GreyQueue, kMaxMarkers> queues_;
  GreyBitmap bitmap_;
  alignas(kCacheLine) std::atomic<size_t> width_{0};
  std::atomic<size_t> working_{0};
  os::Futex endings_{0};
};

}  // namespace msgc::trace
