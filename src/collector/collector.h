// The collector as the faces drive it.
#pragma once

#include "collector/client.h"
#include "os/options/options.h"

namespace msgc::collector {

// Each face defines this. It is called once, when the core starts, and must not allocate from the
// heap. Options are loaded by then; it may change settings() and add observers.
Client& start_client();

// Starts the core if it has not started. Allocating and collecting do this by themselves.
void ensure_started();

// Call once from a constructor of the library: unlike the above, it may allocate.
void install_fork_handlers();
// What those handlers do, for a face that lets the program call them.
void before_fork();
void after_fork(bool in_child);

// The collector's lock. While a thread holds it, no other stops the world, starts a cycle or ends
// one. It is recursive, and allocation under it never collects. Never take it inside NoStop.
class Exclusive : Pinned {
 public:
  Exclusive() { lock(); }
  ~Exclusive() { unlock(); }
  static void lock();
  static void unlock();
  static bool held_by_caller();
};

class Planner;

// Start from the options. Change them under the collector's lock, then call apply_settings.
struct Settings {
  unsigned growth_percent = 100;   // of the cost of marking, to allocate between cycles
  size_t min_headroom = 8 * kMiB;  // the least to allocate between cycles
  size_t min_heap = 0;             // the pacer starts no cycle in a smaller heap
  size_t max_heap = 0;             // 0 is no cap
  unsigned markers = 0;            // 0 follows the usable CPUs
  // The program may hide pointers. The pacer's cycles then reclaim only what is unreachable twice
  // running.
  bool grace = false;
  // With grace: they also follow the rule of evidence. If they do not, reclaiming stops for good
  // once the program frees what was found unreachable.
  bool needs_evidence = false;
  // What each slot has beyond the size that is asked for.
  size_t spare_bytes = 0;
  os::Concurrency concurrent = os::Concurrency::automatic;
  int blockable_stop_signal = 0;  // the face's stop signal, if the program can block it
  // The client runs none of the program's code, so a helper may make a pause, and a copy of the
  // process may mark. Concurrency::automatic then marks beside the program if a stop would be
  // longer than max_pause_ns.
  bool self_contained = false;
  uint64_t max_pause_ns = 0;
  Planner* planner = nullptr;  // overrides the growth, the headroom and the least heap
};
Settings& settings();
void apply_settings();

void add_observer(Observer& observer, Observer::Rank rank);

// Runs a whole cycle with the world stopped. Returns a cycle numbered 0 if collection is disabled
// (which does not hold back an inspection) or the caller holds the collector's lock.
Cycle collect(Trigger trigger);

// Does what allocation does when the heap grows: starts, advances or ends a cycle if the pacer
// says so. Returns whether a concurrent cycle is still under way.
bool collect_if_due();

// For a client or an observer that calls the program. Runs `body` on the stack that the calling
// thread came from, if it is now on the collector's. Signals stay blocked.
void on_callers_stack(FunctionRef<void()> body);

// Stops the world and calls `look` with a function that visits the client's roots, marking
// nothing. Returns why that could not be done.
using RootScan = FunctionRef<Skip(roots::Visitor&)>;
Skip inspect_roots(FunctionRef<void(RootScan)> look);

// These nest. Once disable() has returned, no cycle starts or ends.
void disable();
void enable();
bool is_disabled();

// Gives up any concurrent cycle, and waits until no helper thread exists. None starts again while
// the caller holds the collector's lock.
void dismiss_helpers();

// The program is about to change the protection of heap pages, or remap them.
void before_heap_protection();

// The program is about to move one of its own mappings, or to give one to a userfaultfd.
void before_mapping_change();

// Whether this is the process that the collector knows, and not the child of a vfork.
bool in_known_process();

// Gives all the free memory that it can back to the system. Returns whether there was any.
// Other threads are stopped for a moment, for the slots in their caches.
bool trim();

}  // namespace msgc::collector
