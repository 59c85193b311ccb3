// Finding out whether a cycle is needed at all, by marking with no barrier.
//
// Marking soundly beside a program costs it a fault for each page that it writes, and its huge
// pages. A program that grows without leaking would pay that for nothing. So after one pause for
// the roots, the worker just follows pointers while the program runs. That misses whatever the
// program moves behind its back, and so only gives an upper estimate of the garbage. It can never
// reclaim or accuse: if it finds more than a little, a sound strategy takes over.
#pragma once

#include "os/memory/array.h"
#include "trace/strategies/strategy.h"

namespace msgc::trace {

class Scouting final : public Strategy, Deferral {
 public:
  explicit Scouting(Marking& marking) : marking_(marking) {}

  void begin() override;
  Progress mark_in_pause(const Pause& pause) override;
  void mark_beside(const os::Worker& worker) override;
  const Estimate* estimate() const override { return estimate_ ? &*estimate_ : nullptr; }

 private:
  void defer(Range pages, FunctionRef<void(Range)> scan_now) override;
  void count_old_objects();
  void scan_mappings(const os::Worker& worker);
  void conclude();

  Marking& marking_;
  Marker* marker_ = nullptr;  // the worker's
  bool has_roots_ = false;
  os::Array<Range> mappings_;
  os::Array<uint16_t> old_objects_;  // by block, before the pause
  std::optional<Estimate> estimate_;
};

}  // namespace msgc::trace
