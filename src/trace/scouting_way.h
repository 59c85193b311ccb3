// Finding out whether a cycle is needed at all, by marking with no barrier.
//
// Marking soundly beside a program costs it a fault for each page that it writes, and its huge
// pages. A program that grows without leaking would pay that for nothing. So after one pause for
// the roots, the helper just follows pointers while the program runs. That misses whatever the
// program moves behind its back, and so only gives an upper estimate of the garbage. It can never
// reclaim or accuse: if it finds more than a little, it fails, and a sound way takes over.
#pragma once

#include "os/memory/array.h"
#include "trace/way.h"

namespace msgc::collector {

class ScoutingWay final : public Way, Deferral {
 public:
  static constexpr std::string_view kFoundGarbage = "found_garbage";

  explicit ScoutingWay(Marking& marking) : marking_(marking) {}

  std::string_view begin() override;
  Progress mark_in_pause(const Pause& pause) override;
  bool needs_own_descriptors() const override { return true; }
  void set_up_helper() override;
  void mark_beside(const Helper& helper) override;
  std::optional<heap::Census> estimate() const override { return estimate_; }

 private:
  void defer(Range pages, FunctionRef<void(Range)> scan_now) override;
  void count_old_objects();
  void scan_mappings(const Helper& helper);
  void conclude();

  Marking& marking_;
  Marker* marker_ = nullptr;  // the helper's
  bool has_roots_ = false;
  os::Array<Range> mappings_;
  os::Array<uint16_t> old_objects_;  // by block, before the pause
  std::optional<heap::Census> estimate_;
};

}  // namespace msgc::collector
