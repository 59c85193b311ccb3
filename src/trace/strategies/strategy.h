// A strategy for getting from no marks to complete ones.
//
// A cycle alternates between pauses, in which it calls mark_in_pause, and stretches in which the
// program runs and a worker calls mark_beside. The two never overlap.
#pragma once

#include "heap/sweep.h"
#include "os/threads/worker.h"
#include "trace/marking.h"

namespace msgc::trace {

inline constexpr std::string_view kNoWorker = "no_helper_thread";

class Strategy : Pinned {
 public:
  struct Pause {
    FunctionRef<Skip()> scan_roots;
    bool can_revive;  // the program can get at unreachable objects, as by a weak link
    unsigned number;  // counts from 0
    bool must_end;    // however long that takes
  };
  struct Estimate {
    heap::Census objects;  // all of them, as if they were live
    size_t unreached_bytes;
  };

  struct Progress {
    Skip skip = Skip::none;
    bool complete = false;            // every reachable object is marked, and every cached slot
    size_t cached_bytes = 0;          // were marked only because they are in threads' caches
    size_t reached_bytes = SIZE_MAX;  // if others are marked only because they are new
  };

  virtual void begin() {}

  virtual Progress mark_in_pause(const Pause& pause) = 0;

  // The worker, which has a private table of descriptors, calls these. It works until a pause is
  // worth trying, as often as that takes; lets go of the program's memory; and, once the cycle is
  // over, undoes what harm it did to performance.
  virtual void mark_beside(const os::Worker& /*worker*/) {}
  virtual void let_go() {}
  virtual void tidy_up(const os::Worker& /*worker*/) {}

  // A thread of the program offers to work for `duration`. Returns whether it was of any use.
  virtual bool assist(uint64_t /*duration*/) { return false; }

  // Whether mark_beside has given up on the marks, and only estimated the garbage.
  virtual const Estimate* estimate() const { return nullptr; }

  // Why this strategy cannot complete the marks, as the statistics spell it; or else empty.
  std::string_view failure() const { return failure_; }
  // What marking has cost besides the time of the process's workers and pauses.
  uint64_t extra_cpu_time() const { return extra_cpu_time_; }
  // The CPU time that pauses have spent on verify=1 since the last call.
  uint64_t take_verifying_time() { return std::exchange(verifying_time_, 0); }

 protected:
  ~Strategy() = default;

  void if_verifying(FunctionRef<void()> verify);

  std::string_view failure_;
  uint64_t extra_cpu_time_ = 0;
  uint64_t verifying_time_ = 0;
};

// All of the marking in one pause.
class StopTheWorld final : public Strategy {
 public:
  explicit StopTheWorld(Marking& marking) : marking_(marking) {}
  Progress mark_in_pause(const Pause& pause) override;

 private:
  Marking& marking_;
};

}  // namespace msgc::trace
