// A collection from start to end.
//
// It goes through the phases below in order. Each step is taken by whichever thread comes by: the
// one that started it, another that allocates, or the helper. A collection that stops the world is
// the case in which the first pause completes the marks, so that no helper is needed.
//
// One object serves every cycle of the process. Unless it says otherwise, the caller of everything
// here is inside run_as_collector.
#pragma once

#include <optional>

#include "collector/marking/tracked_way.h"
#include "heap/block.h"
#include "heap/sweep.h"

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

  // Runs a whole cycle with the world stopped. None is under way.
  Cycle run(const roots::StoppedThread& caller, Trigger trigger);

  // Starts a cycle that marks beside the program. Returns false, and counts a fallback, if it
  // cannot.
  bool start_concurrently(Trigger trigger);

  // Does one short piece of work on the cycle, which may end it. Returns the cycle if so.
  std::optional<Cycle> advance(const roots::StoppedThread& caller, Haste haste);
  // Whether advance would do anything. Needs no lock.
  bool needs(Haste haste) const;

  // Ends the cycle, if there is one: properly if its marking is complete, or else without a trace.
  // No helper of the collection's is left running.
  void settle();

  // What was allocated while the last concurrent cycle marked.
  size_t growth_while_marking() const { return growth_while_marking_; }

  Marking& marking() { return marking_; }

 private:
  enum class Phase : uint8_t {
    over,
    marking,      // the helper is sweeping what the last cycle left, or marking
    wants_pause,  // marking can get no further without one
    reviewing,    // the marks are complete, and the observers see them once the world has resumed
    counting,     // the marks are complete, and the helper is taking the census
    counted,
    failed,  // the way of marking did not work
  };

  explicit Collection(Client& client) : client_(client), marking_(client) {}

  void begin(Trigger trigger, Way& way);
  void help();
  std::optional<Cycle> pause_once(const roots::StoppedThread& caller, Haste haste);
  roots::Skip mark_in_pause(const roots::StoppedWorld& world, Haste haste);
  roots::Skip end_marking();
  void start_sweep();
  void let_observers_mark();
  void take_census();
  Cycle end();
  void abandon();
  void leave();
  Cycle fall_back(const roots::StoppedThread& caller);
  void note_obstacle(std::string_view reason);

  Client& client_;
  Marking marking_;
  StoppedWay stopped_{marking_};
  TrackedWay tracked_{marking_};

  // The helper holds the turn while it marks, and a thread that pauses the program holds it for the
  // pause. The holder may change the phase.
  Helper helper_;
  os::Lock turn_;
  std::atomic<Phase> phase_{Phase::over};

  // Of the cycle that is under way.
  Way* way_ = nullptr;
  Cycle cycle_;
  unsigned pauses_ = 0;
  size_t cached_bytes_ = 0;
  uint64_t allocated_at_start_ = 0;
  heap::Census census_;
  // Garbage that the observers marked, as finalizers do. If the pacer took it for live data, each
  // interval would be longer than the last.
  heap::Census kept_garbage_;
  std::optional<heap::PinnedBlocks> pinned_blocks_;
  std::optional<heap::SmallPagesOnly> small_pages_only_;
  // Until the pacer has seen the census, nobody knows which of the freed blocks will be wanted.
  std::optional<heap::KeptMemory> kept_memory_;

  size_t growth_while_marking_ = 0;
  // What made the last concurrent cycle fail. Another is tried only now and then.
  std::string_view obstacle_;
  uint64_t retry_at_cycle_ = 0;
};

// Counts a cycle that could not begin, and lets the pacer know.
Cycle skip_cycle(Trigger trigger, roots::Skip reason);

// Whether a cycle has ended since the calling thread last asked. Needs no lock.
bool take_cycle_ended();

}  // namespace msgc::collector
