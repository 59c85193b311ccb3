// A collection from start to end.
//
// It goes through the phases below in order. Each step is taken by whichever thread comes by: the
// one that started it, another that allocates, the helper or the tender. A collection that stops
// the world is the case in which the first pause completes the marks, so that no helper is needed.
//
// One object serves every cycle of the process. Unless it says otherwise, the caller of everything
// here is inside run_as_collector.
#pragma once

#include <optional>

#include "collector/tender.h"
#include "heap/block.h"
#include "heap/census.h"
#include "heap/sweep.h"
#include "trace/ways.h"

namespace msgc::collector {

enum class Haste : uint8_t {
  none,
  behind,  // allocation is outrunning the helper
  urgent,  // end the cycle now, however long the pause
};

class Collection : Pinned {
 public:
  // Null if there is no memory for it. It is never destroyed.
  static Collection* create(Client& client);

  // Starts a cycle, while none is under way, and returns it if it is over already. One that cannot
  // mark `concurrently` stops the world, and counts as a fallback.
  std::optional<Cycle> start(const world::StoppedThread& caller, Trigger trigger,
                             bool concurrently);

  // Does one short piece of work on the cycle, which may end it. Returns the cycle if so.
  std::optional<Cycle> advance(const world::StoppedThread& caller, Haste haste);
  // Whether advance would do anything. Needs no lock.
  bool needs(Haste haste) const;

  bool is_marking() const { return phase_ < Phase::reviewing; }

  // Ends the cycle, if there is one: properly if its marking is complete, or else without a trace.
  // No helper of the collection's is left running.
  void settle();

  // In the child of a fork, which has none of the threads: the object is never used again.
  void drop_modes();

  // What was allocated while the last concurrent cycle marked.
  size_t growth_while_marking() const { return growth_while_marking_; }

  Marking& marking() { return marking_; }

 private:
  enum class Phase : uint8_t {
    over,
    marking,      // the helper is sweeping what the last cycle left, or marking
    wants_pause,  // marking can get no further without one
    reviewing,    // the marks are complete, and the observers see them once the world has resumed
    counting,     // the marks are complete, and the census is being taken
    judging,      // the helper is looking for evidence in the garbage
    counted,
    failed,  // the way of marking did not work
  };

  explicit Collection(Client& client) : client_(client), marking_(client) {}

  void begin(Trigger trigger, Way& way);
  bool will_be_judged() const;
  static void prepare_marks();
  bool start_helper();
  bool start_helper_in_stop(const world::StoppedThread& caller);
  void help();
  bool mark_until_paused_enough();
  std::optional<Cycle> pause_once(const world::StoppedThread& caller, Haste haste);
  Skip mark_in_pause(const world::StoppedWorld& world, Haste haste);
  void note_marking_effort();
  Skip end_marking();
  void start_sweep();
  void let_observers_mark();
  void take_census();
  void take_estimate();
  void judge();
  Cycle end();
  void abandon();
  void unpin_blocks();
  void leave();
  std::optional<Cycle> start_again(const world::StoppedThread& caller);

  Client& client_;
  Marking marking_;
  Ways ways_{marking_};
  Tender tender_;

  // The helper holds the turn while it marks, and a thread that pauses the program holds it for the
  // pause. The holder may change the phase.
  Helper helper_;
  os::Futex helper_is_set_up_{0};
  os::Mutex turn_;
  std::atomic<Phase> phase_{Phase::over};

  // Of the cycle that is under way.
  Way* way_ = nullptr;
  Cycle cycle_;
  unsigned pauses_ = 0;
  size_t cached_bytes_ = 0;
  uint64_t allocated_at_start_ = 0;
  uint64_t allocated_at_sweep_ = 0;
  heap::Census census_;
  // Garbage that the observers marked, as finalizers do. If the pacer took it for live data, each
  // interval would be longer than the last.
  heap::Census kept_garbage_;
  std::optional<heap::PinnedBlocks> pinned_blocks_;
  std::optional<heap::SmallPagesOnly> small_pages_only_;
  // Until the pacer has seen the census, nobody knows which of the freed blocks will be wanted.
  std::optional<heap::KeptMemory> kept_memory_;

  size_t growth_while_marking_ = 0;
  unsigned given_up_ = 0;  // cycles in a row
};

// Counts a cycle that could not begin, and lets the pacer know.
Cycle skip_cycle(Trigger trigger, Skip reason);

// Whether a cycle has ended since the calling thread last asked. Needs no lock.
bool take_cycle_ended();

}  // namespace msgc::collector
