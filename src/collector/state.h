// What the collector's own files share. Guarded by the collector's lock, unless it is atomic.
#pragma once

#include "collector/collection.h"
#include "collector/pacing/janitor.h"
#include "policy/pacer.h"

namespace msgc::collector {

struct State {
  std::atomic<bool> started{false};
  Client* client = nullptr;
  Collection* collection = nullptr;   // null until the first cycle
  Range stack;                        // empty if there was no memory for it
  Address callers_stack_pointer = 0;  // of the thread that is on that stack
  int process = 0;
  Settings settings;
  Pacer pacer;
  Janitor janitor;
  uint64_t cycles = 0;
  bool has_stale_marks = false;  // from a cycle that was under way in the parent
  std::atomic<size_t> disabled{0};
  std::atomic<uint64_t> cycles_ended{0};  // that the pacer has heard of

  // Allocation asks the pacer before it takes the heap past this.
  std::atomic<size_t> heap_limit{0};
  // And now and then once heap::handed_out_bytes is past this.
  std::atomic<uint64_t> handed_out_limit{UINT64_MAX};
  // A cycle is under way beside the program, so that every slow path must ask.
  std::atomic<bool> cycle_under_way{false};
  // Near a limit of the system, that cycle has to end before the heap is this large.
  std::atomic<size_t> ceiling{SIZE_MAX};
  // Halfway to the nearest limit. A large request that would pass this waits for that cycle.
  std::atomic<size_t> halfway{SIZE_MAX};
  std::atomic<size_t> started_at_size{0};
  std::atomic<uint64_t> started_at_handed_out{0};
  // As it was lately, or 0. Threads keep writing it, while they only read the above.
  alignas(kCacheLine) std::atomic<uint64_t> handed_out{0};
};
MSGC_INTERNAL extern constinit State state;

// In order of rank. Needs no lock.
void for_each_observer(FunctionRef<void(Observer&)> visit);

bool observers_may_keep_garbage();
bool observers_can_revive();

bool try_lock_exclusive();
// Gives up the collector's lock, and then tells the observers if the caller has ended a cycle.
void unlock_and_notify();

// Runs `body` on the collector's stack with all signals blocked, and keeps errno. The caller holds
// the collector's lock.
void run_as_collector(FunctionRef<void(const world::StoppedThread& caller)> body);

// Gives up any cycle that is under way, and starts another. Returns it if it is over already. The
// caller is inside run_as_collector.
std::optional<Cycle> start_cycle(const world::StoppedThread& caller, Trigger trigger);

}  // namespace msgc::collector
