// One thread's share of marking.
//
// A word that points into an allocated, unmarked slot marks it and, unless it is pointer-free,
// pushes it. Objects pass from the stack through a short ring, so that each has been prefetched by
// the time it is scanned. If neither the stack nor the work list has room, objects stay marked but
// are dropped, and the cycle later scans every marked object again.
#pragma once

#include "collector/client.h"
#include "collector/work_list.h"
#include "os/cpu.h"
#include "os/pointer_forms.h"

namespace msgc::collector {

// What the markers of a cycle have in common.
struct MarkJob {
  WorkList work;
  GreyQueue custom;  // objects that only marker 0 may pass to the client

  os::PointerShape shape;
  PointerRules rules;
  os::VectorLevel vectors = os::VectorLevel::plain;
  bool skips_absent_pages = false;  // a page that is not in memory is known to be zero
  bool drops_custom = false;        // the program is running, so the client cannot be asked
  // If set, gets every candidate that pointed at no object.
  GreyQueue* dangling = nullptr;
  std::atomic<bool> overflowed{false};
};

class Marker : Pinned {
 public:
  Marker(MarkJob& job, size_t index) : job_(job), index_(index) {}

  // These mark and push, and may run beside other markers.
  void scan(Range bytes, bool any_displacement, bool end_pointers);
  void mark(Address word, bool any_displacement);
  void push(Grey grey);

  // Scans a few tens of kilobytes, and returns about how many bytes; 0 if it has no work. `alone`
  // promises that no other marker is running.
  size_t step(bool alone);
  bool has_work() const { return top_ != stack_.data() || ring_size_ != 0; }

  // Gets work from the work list. Returns whether there was any.
  bool take_work();
  // Publishes some work if the others have taken all that it published before.
  void offer_work();
  void publish_all();
  void discard_work();

 private:
  friend struct MarkLoop;
  static constexpr size_t kStackSize = 4096;
  static constexpr size_t kRingSize = 16;

  void publish_oldest(size_t count);
  // For what is too large, or not ours, to scan in one go.
  void divide(Grey grey);

  MarkJob& job_;
  size_t index_;
  Grey* top_ = stack_.data();
  size_t ring_first_ = 0;
  size_t ring_size_ = 0;
  std::array<Grey, kRingSize> ring_;
  std::array<Grey, kStackSize> stack_;
};

}  // namespace msgc::collector
