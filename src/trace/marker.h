// One thread's share of marking.
//
// A word that points into an allocated, unmarked slot marks it and, unless it is pointer-free,
// pushes it. Objects pass from the stack through a short ring, so that each has been prefetched by
// the time it is scanned. If neither the stack nor the work list has room, objects stay marked but
// are dropped, and the cycle later scans every marked object again.
#pragma once

#include "arch/cpu.h"
#include "heap/tables.h"
#include "trace/pointers/noise.h"
#include "trace/pointers/shape.h"
#include "trace/tracer.h"
#include "trace/work_list.h"

namespace msgc::trace {

// What the markers of a cycle have in common.
struct MarkJob {
  explicit MarkJob(ObjectModel& objects) : model(objects) {}

  ObjectModel& model;
  WorkList work;
  GreyQueue custom;  // objects that only marker 0 may have the client trace

  PointerShape shape;
  PointerRules rules;
  arch::VectorLevel vectors = arch::VectorLevel::plain;
  bool drops_custom = false;  // the program is running, so the client cannot be asked
  // If set, gets every candidate that pointed at no object.
  GreyQueue* dangling = nullptr;
  std::atomic<bool> overflowed{false};
  std::atomic<size_t> untouched_bytes{0};  // of large objects, which were passed over
  std::atomic<uint64_t> untouched_ns{0};
  Strays strays;
  // A step may scan objects before it sets their marks. So beside the running program, none may
  // overlap another thread's search of written pages for marked objects.
  os::Mutex step_or_search;
};

class Marker : Pinned {
 public:
  Marker(MarkJob& job, size_t index) : job_(job), index_(index) { discard_work(); }

  // These mark and push, and may run beside other markers.
  void scan(Range bytes, bool any_displacement);
  void mark(Address word, bool any_displacement);
  void push(Range bytes);
  // For memory that is known to have been touched.
  void push_present(Range bytes) { push_in_pieces(bytes, kMiddlePiece); }
  void push_custom(Address object) { push(Grey(object, Grey::kCustom)); }

  // Scans a few tens of kilobytes, and returns the effort: one for each object, and one for each
  // KiB. `alone` promises that no other marker is running.
  size_t step(bool alone);
  // The same for a marker that nobody is waiting to interrupt. Now and then it takes far longer.
  size_t long_step(bool alone);
  bool has_work() const { return top_ != stack_.data() || ring_size_ != 0; }

  // Once it has none: gets work from the work list. Returns whether there was any.
  bool take_work();
  // Publishes some work if the others have taken all that it published before.
  void offer_work();
  void publish_all();
  void discard_work();

  MarkJob& job() const { return job_; }

 private:
  friend class MarkLoop;
  static constexpr size_t kStackSize = 4096;
  static constexpr size_t kMiddlePiece = 64 * kKiB;
  static constexpr size_t kMaxPiece = 4 * kKiB;  // that the inner loop scans at once
  static constexpr size_t kRingSize = 64;
  static constexpr size_t kBatchSize = 48;

  // A slot that a word points into.
  struct Target {
    heap::MarkWord* bits;
    Grey grey;
    uint32_t bit;
    uint32_t scanned;  // 0 if it is pointer-free, or else 1
  };

  void push(Grey grey);
  void push_in_pieces(Range bytes, size_t piece);
  void publish_oldest(size_t count);
  void publish_custom();
  void empty_ring();
  void cut_up_list();
  // For what is too large, or not ours, to scan in one go.
  void divide(Grey grey);

  void report_strays() { job_.strays.add(std::exchange(strays_, {})); }

  MarkJob& job_;
  Strays strays_;  // not yet in the job's
  size_t index_;
  Grey* top_ = nullptr;
  ptrdiff_t surplus_yield_ = 0;    // of the latest neighbourhoods, in objects
  bool finds_neighbours_ = false;  // most of the last step's objects were in neighbourhoods
  size_t narrow_effort_ = 0;  // of the steps in a row that had only a few objects to go on with
  size_t ring_first_ = 0;
  size_t ring_size_ = 0;
  std::array<Target, kBatchSize> batch_;
  std::array<size_t, kBatchSize> deferred_;             // on their way to the grey bitmap
  std::array<uint64_t, heap::kBitmapWords> waiting_{};  // slots of the block being explored
  size_t custom_size_ = 0;
  std::array<Grey, 64> custom_;  // found in this step
  std::array<Grey, kRingSize> ring_;
  std::array<Grey, kStackSize> stack_;
};

}  // namespace msgc::trace
