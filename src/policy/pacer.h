// When to collect.
//
// The pacer is asked as the heap grows, so a program that frees what it allocates never meets it.
// After a cycle the heap may grow by a headroom, which is a share of what the next cycle will cost.
// That bounds the time that a program which grows fast spends on cycles. One that grows slowly gets
// a cycle sooner: once it has grown by a step, and so long has passed that cycles take only a small
// share of the time.
//
// It does arithmetic only, and in integers: floating point would set the program's exception flags,
// or spring its traps. The caller supplies the clock and the memory that is left.
#pragma once

#include <optional>

#include "policy/cycle_info.h"
#include "policy/settings.h"

namespace msgc::policy {

class Pacer {
 public:
  struct Moment {
    uint64_t time;             // nanoseconds
    uint64_t allocated_bytes;  // for a planner, all there ever were; or else, less those freed
  };
  struct Situation {
    size_t heap_bytes;  // in blocks
    Moment moment;
    std::optional<size_t> room;  // how much more the heap can take before a limit of the system's
    size_t wanted = 0;           // is about to be allocated, and may be freed again at once
  };
  struct Footprint {
    size_t heap_bytes;
    size_t resident_bytes;  // the process's, but for the heap's free units
  };

  // The size at which due() should next be asked.
  size_t checkpoint() const { return checkpoint_; }
  // Or, while the program is leaking, that count.
  uint64_t allocation_checkpoint() const { return allocation_checkpoint_; }
  // The size by which a cycle should be over.
  size_t goal() const { return goal_; }
  bool expects_garbage() const { return expects_garbage_; }
  // What the last cycle found unreachable, and kept.
  size_t known_garbage() const { return unreachable_; }
  // Given an estimate of the garbage among that many bytes in objects.
  bool is_worth_a_cycle(size_t garbage, size_t size) const {
    return excess(garbage, unreachable_) >= std::max(kMiB, excess(size, kept_) / 32);
  }
  size_t headroom() const { return headroom_; }
  // How much of the heap is worth keeping in memory, because it will be filled with garbage again.
  size_t working_size() const { return expects_garbage_ ? std::min(goal_, start_at_) : 0; }

  // `lead` is how far ahead of the goal a cycle must start, as a concurrent one does.
  bool due(const Settings& settings, const Situation& situation, size_t lead);

  // Whether stopping the world for the next cycle would pass the settings' longest pause, and
  // marking beside the program would make much of a difference.
  bool stop_would_be_long(const Settings& settings, const Footprint& footprint) const;
  // Leaves a cycle room for what it has to scan beyond the last one, or it would end in a long
  // stop.
  void on_concurrent_start(const Settings& settings, const Footprint& footprint);

  void on_settings(const Settings& settings);
  void on_cycle(const Settings& settings, const CycleInfo& cycle, const Moment& moment);

 private:
  bool is_near_limit(const Settings& settings, const Situation& situation);
  bool has_slowed(size_t size, uint64_t time);
  uint64_t marking_price(size_t growth) const;
  size_t unforeseen_bytes(const Footprint& footprint) const;
  void plan_checkpoint(size_t heap_bytes, size_t at_latest);
  void plan_checkpoints(size_t heap_bytes, uint64_t allocated_bytes, size_t left);

  size_t checkpoint_ = 0;
  uint64_t allocation_checkpoint_ = UINT64_MAX;
  size_t step_ = 0;
  size_t headroom_ = 0;
  // These two count the bytes in objects, and not the free slots beside them.
  size_t goal_ = 0;
  size_t start_at_ = 0;  // a cycle is due at this size, however little time has passed
  size_t step_near_limit_ = SIZE_MAX;

  // Where the latest step of growth since the last cycle ended.
  struct Step {
    size_t size;
    uint64_t time;
  } last_step_{};
  // The fewest nanoseconds that a KiB took in any such step, and in any before the last cycle.
  static constexpr uint64_t kNoPace = UINT64_MAX / 8;
  uint64_t best_pace_ = kNoPace;
  uint64_t earlier_best_pace_ = kNoPace;

  // From the last cycle.
  size_t heap_after_ = 0;
  size_t kept_ = 0;  // live or unreachable
  size_t unreachable_ = 0;
  size_t root_bytes_ = 0;
  size_t untouched_bytes_ = 0;
  size_t cost_ = 0;  // in bytes of scanning
  uint64_t ended_at_ = 0;
  uint64_t allocated_before_ = 0;
  bool expects_garbage_ = false;
  bool found_garbage_ = false;
  unsigned cycles_awaiting_evidence_ = 0;  // in a row, which found garbage but had to keep it

  // What it took in CPU time. Marking can be done beside the program, and the overhead of threads,
  // descriptors and mappings cannot.
  size_t marked_bytes_ = 0;
  uint64_t marking_ns_ = 0;
  uint64_t overhead_ns_ = 0;
  uint64_t earlier_overhead_ns_ = 0;  // one slow pause may be the machine's fault
  uint64_t judging_ns_ = 0;
};

}  // namespace msgc::policy
