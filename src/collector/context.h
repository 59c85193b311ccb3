#pragma once

#include "collector/observers.h"
#include "collector/statistics.h"
#include "os/threads/worker.h"
#include "policy/pacer.h"
#include "sites/evidence.h"

namespace msgc::collector {

// A cycle goes through these in order. It may pass over some, and go back from wants_pause.
enum class Phase : uint8_t {
  marking,      // the worker is sweeping what the last cycle left, or marking
  wants_pause,  // marking can get no further without a pause
  reviewing,    // the marks are complete, and the observers see them once the world has resumed
  counting,     // the marks are complete, and the census is being taken
  judging,      // the judge is looking for evidence in the garbage
  done,         // it only has to be ended
  failed,       // its strategy did not work
};

// What a cycle works with, and what outlasts it. The collector owns it, and passes it on. Guarded
// by the collector's lock, unless it is atomic or says otherwise.
struct Context : Pinned {
  // The fast paths read its first words.
  alignas(kCacheLine) sites::Evidence evidence{settings};

  Client* client = nullptr;
  policy::Settings settings;
  Observers observers;
  Tally tally;
  policy::Pacer pacer;

  // Of the cycle that is under way. It is here so that a thread with no lock can read it.
  std::atomic<Phase> phase{Phase::done};
  // When that cycle last came to need a step from a thread with the collector's lock.
  std::atomic<uint64_t> needs_step_since{0};

  os::Worker marker;       // marks, counts and judges beside the program
  os::Worker housekeeper;  // takes the steps that no thread of the program comes for

  // What the pacer measures growth by. A planner counts all that was ever allocated, and the pacer
  // takes off what was freed.
  uint64_t count_allocation() const {
    return settings.planner != nullptr ? heap::total_allocated_bytes() : heap::handed_out_bytes();
  }
};

}  // namespace msgc::collector
