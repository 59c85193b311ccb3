// A way of getting from no marks to complete ones.
//
// A collection alternates between pauses, in which it calls mark_in_pause, and stretches in which
// the program runs and the helper calls mark_beside. The two never overlap.
#pragma once

#include "collector/helper.h"
#include "heap/sweep.h"
#include "trace/marking.h"

namespace msgc::collector {

class Way : Pinned {
 public:
  struct Pause {
    const world::StoppedWorld& world;
    const Cycle& cycle;
    unsigned number;  // counts from 0
    bool must_end;    // however long that takes
  };
  struct Progress {
    Skip skip = Skip::none;
    bool complete = false;    // every reachable object is marked, and every cached slot
    size_t cached_bytes = 0;  // were marked only because they are in threads' caches
  };

  // Before a cycle: returns what rules this way out, as the statistics spell it; or else nothing.
  virtual std::string_view begin() { return {}; }
  virtual void on_marking_begun() {}

  virtual Progress mark_in_pause(const Pause& pause) = 0;

  // Whether the helper takes a table of descriptors of its own. It does so in set_up_helper.
  virtual bool needs_own_descriptors() const { return false; }
  virtual void set_up_helper() {}

  // The helper calls these. It works until a pause is worth trying, as often as that takes; lets go
  // of the program's memory; and, once the cycle is over, undoes what harm it did to performance.
  virtual void mark_beside(const Helper& /*helper*/) {}
  virtual void let_go() {}
  virtual void tidy_up(const Helper& /*helper*/) {}

  // A thread of the program offers to work for `duration`. Returns whether it was of any use.
  virtual bool assist(uint64_t /*duration*/) { return false; }

  // A way that does not complete the marks gives this in their place, once mark_beside has found
  // it.
  virtual std::optional<heap::Census> estimate() const { return {}; }

  // Why this way cannot complete the marks, as the statistics spell it; or else empty.
  std::string_view failure() const { return failure_; }
  // What marking has cost besides the time of the process's helpers and pauses.
  uint64_t extra_cpu_time() const { return extra_cpu_time_; }
  // The CPU time that pauses have spent on verify=1 since the last call.
  uint64_t take_verifying_time() { return std::exchange(verifying_time_, 0); }

 protected:
  ~Way() = default;

  void if_verifying(FunctionRef<void()> verify);

  std::string_view failure_;
  uint64_t extra_cpu_time_ = 0;
  uint64_t verifying_time_ = 0;
};

// All of the marking in one pause.
class StoppedWay final : public Way {
 public:
  explicit StoppedWay(Marking& marking) : marking_(marking) {}
  Progress mark_in_pause(const Pause& pause) override;

 private:
  Marking& marking_;
};

}  // namespace msgc::collector
