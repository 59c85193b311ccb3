// One collection, from its first mark to its census.
//
// Each step is taken by whichever thread comes by: the one that began it, another that allocates,
// or a worker. A cycle that stops the world is the case in which the first pause completes the
// marks, so that no worker is needed. The caller of everything public holds the collector's lock
// and, if it passes a Caller, is on the collector's own stack.
#pragma once

#include <optional>

#include "collector/context.h"
#include "collector/own_stack.h"
#include "heap/block.h"
#include "heap/census.h"
#include "policy/deadline.h"
#include "trace/strategies/strategy.h"

namespace msgc::collector {

class Cycle : Pinned {
 public:
  Cycle(Context& context, trace::Marking& marking, trace::Strategy& strategy,
        policy::Trigger trigger);

  // One of these comes first. Either may leave a worker running, and the cycle not yet over.
  void run_with_world_stopped(const Caller& caller);
  // Returns false if there is no worker to be had.
  bool start_beside_program(bool protects_pages);

  // Does one short piece of work: a pause, if one is wanted, or else some marking.
  void step(const Caller& caller, policy::Urgency urgency);

  bool is_over() const { return info_.skip != Skip::none || phase() == Phase::done; }
  bool has_failed() const { return info_.skip == Skip::none && phase() == Phase::failed; }

  // One of these comes last. The first needs is_over(), and says what the cycle found. The second
  // leaves no trace of it.
  CycleInfo finish();
  void abandon();
  // Or, in the child of a fork, which has none of the threads: this.
  void drop_modes();

  policy::Trigger trigger() const { return info_.trigger; }
  trace::Strategy& strategy() const { return strategy_; }
  // When the marks were complete, as Context::count_allocation has it.
  uint64_t allocated_at_sweep() const { return allocated_at_sweep_; }

 private:
  Phase phase() const { return context_.phase; }
  void enter(Phase next);
  void check(Phase next) const;
  bool needs_evidence() const { return info_.two_looks && context_.settings.needs_evidence; }

  bool start_worker();
  void work();
  Phase mark_beside_program();

  void pause_once(const Caller& caller, bool must_end);
  Skip mark_in_pause(const world::StoppedWorld& world, bool must_end);
  void end_marking();
  void note_marking_effort();
  void let_observers_mark();
  void start_sweep();

  // These return the phase that follows.
  Phase take_census();
  Phase take_estimate(const trace::Strategy::Estimate& estimate);
  Phase judge();

  void clean_up();

  Context& context_;
  trace::Marking& marking_;
  trace::Strategy& strategy_;
  CycleInfo info_;

  // The worker holds the turn while it marks, and a thread that pauses the program holds it for the
  // pause. Until the marks are complete, only the holder changes the phase.
  os::Mutex turn_;
  unsigned pauses_ = 0;

  size_t cached_bytes_ = 0;  // marked only because they are in threads' caches
  size_t reached_bytes_ = SIZE_MAX;
  const uint64_t allocated_at_start_;
  uint64_t allocated_at_sweep_;
  heap::Census census_;
  // Garbage that the observers marked, as finalizers do. If the pacer took it for live data, each
  // interval would be longer than the last.
  heap::Census kept_garbage_;

  std::optional<heap::PinnedBlocks> pinned_blocks_;
  std::optional<heap::SmallPagesOnly> small_pages_only_;
  // Until the pacer has seen the census, nobody knows which of the freed blocks will be wanted.
  std::optional<heap::KeptMemory> kept_memory_;
};

}  // namespace msgc::collector
