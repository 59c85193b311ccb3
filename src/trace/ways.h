// The ways of marking, and which to try next beside the program.
#pragma once

#include "trace/scouting_way.h"
#include "trace/snapshot_way.h"
#include "trace/tracked_way.h"

namespace msgc::collector {

class Ways : Pinned {
 public:
  explicit Ways(Marking& marking)
      : stopped_(marking), scouting_(marking), tracked_(marking), snapshot_(marking) {}

  Way& stopped() { return stopped_; }

  // Begins the best concurrent way that has not failed lately. Null if there is none.
  Way* begin_concurrent(uint64_t cycle, bool may_scout);
  bool is_scouting(const Way& way) const { return &way == &scouting_; }
  // The way is then left alone for some cycles.
  void note_failure(const Way& way, std::string_view reason, uint64_t cycle);
  // Why begin_concurrent returned null.
  std::string_view obstacle() const { return obstacle_; }

 private:
  struct Option {
    Way& way;
    uint64_t retry_at_cycle = 0;
    std::string_view failure{};

    bool begin(uint64_t cycle) {
      return cycle >= retry_at_cycle && (failure = way.begin()).empty();
    }
  };

  StoppedWay stopped_;
  ScoutingWay scouting_;
  TrackedWay tracked_;
  SnapshotWay snapshot_;
  Option scouting_option_{scouting_};
  std::array<Option, 2> options_{{{tracked_}, {snapshot_}}};
  std::string_view obstacle_;
};

}  // namespace msgc::collector
