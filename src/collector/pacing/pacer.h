// When to collect.
//
// The pacer watches the bytes in blocks, so a program that frees what it allocates never meets it.
// After a cycle the heap may grow by a share of what the next will cost. While cycles find nothing
// it may grow by several times that, but only for as long as cycles would take over 1% of the time.
// It does arithmetic only: the caller supplies the clock and the memory that is left.
#pragma once

#include <optional>

#include "collector/collector.h"
#include "heap/sweep.h"
#include "os/clock.h"

namespace msgc::collector {

class Pacer {
 public:
  struct Moment {
    uint64_t time;             // nanoseconds
    uint64_t allocated_bytes;  // ever

    static Moment now() { return {os::now(), heap::total_allocated_bytes()}; }
  };
  struct Situation {
    size_t heap_bytes;  // in blocks, with what is about to be allocated
    Moment moment;
    std::optional<size_t> room;  // how much more the heap can take before a limit of the system's
  };

  // The size at which due() should next be asked.
  size_t checkpoint() const { return checkpoint_; }
  // The size by which a cycle should be over.
  size_t goal() const { return goal_; }
  // How much of the heap is worth keeping in memory, because it will be filled with garbage again.
  size_t working_size() const { return fruitless_ ? 0 : goal_; }
  // How long marking a heap of this size would stop the world, going by the last time.
  uint64_t predicted_pause(size_t heap_bytes) const;

  // `lead` is how far ahead of the goal a cycle must start, as a concurrent one does.
  std::optional<Trigger> due(const Settings& settings, const Situation& situation, size_t lead);
  size_t headroom() const { return headroom_; }

  void on_settings(const Settings& settings);
  void on_cycle(const Settings& settings, const Cycle& cycle, const heap::Census& census,
                const Moment& moment);

 private:
  size_t checkpoint_ = 0;
  size_t goal_ = 0;
  size_t latest_ = 0;  // at least goal_; above it while backing off
  size_t headroom_ = 0;
  size_t step_near_limit_ = SIZE_MAX;

  // From the last cycle.
  size_t heap_after_ = 0;
  size_t kept_ = 0;  // live or unreachable
  size_t cost_ = 0;  // in bytes of scanning
  size_t unreachable_ = 0;
  size_t held_ = 0;
  uint64_t ended_at_ = 0;
  uint64_t allocated_before_ = 0;
  uint64_t pause_ = 0;
  size_t paused_for_bytes_ = 0;
  bool fruitless_ = true;
};

}  // namespace msgc::collector
