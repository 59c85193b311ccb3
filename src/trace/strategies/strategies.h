// The strategies of marking, and which to try next beside the program.
#pragma once

#include "trace/strategies/scouting.h"
#include "trace/strategies/snapshot.h"
#include "trace/strategies/tracking.h"

namespace msgc::trace {

class Strategies : Pinned {
 public:
  struct Conditions {
    uint64_t cycles;  // so far
    bool may_scout;
    bool may_copy_process;
    bool can_revive;  // as in Strategy::Pause
  };

  explicit Strategies(Marking& marking)
      : stop_the_world_(marking), scouting_(marking), tracking_(marking), snapshot_(marking) {}

  Strategy& stop_the_world() { return stop_the_world_; }
  // The best concurrent strategy that has not failed lately. Null if there is none.
  Strategy* choose(const Conditions& conditions);
  // Why that was null, as the statistics spell it.
  std::string_view obstacle() const { return obstacle_; }
  bool is_scouting(const Strategy& strategy) const { return &strategy == &scouting_; }

  // It is then left alone for some cycles. Without a `reason`, scouting has found garbage.
  void note_failure(const Strategy& strategy, std::string_view reason, uint64_t cycles);

 private:
  struct Option {
    Strategy& strategy;
    uint64_t retry_at_cycle = 0;
    std::string_view failure{};
  };
  enum : size_t { kScouting, kTracking, kSnapshot };

  std::string_view obstacle_to(size_t option, const Conditions& conditions) const;

  StopTheWorld stop_the_world_;
  Scouting scouting_;
  Tracking tracking_;
  Snapshot snapshot_;
  std::array<Option, 3> options_{{{scouting_}, {tracking_}, {snapshot_}}};
  std::string_view obstacle_;
};

}  // namespace msgc::trace
