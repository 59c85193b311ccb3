// What the collector's own files share. Guarded by the collector's lock, unless it is atomic.
#pragma once

#include "collector/allocation.h"
#include "collector/marking/marking.h"
#include "collector/pacing/pacer.h"

namespace msgc::collector {

struct State {
  std::atomic<bool> started{false};
  Client* client = nullptr;
  Marking* marking = nullptr;  // null, as is `stack`, if there was no memory for it
  Range stack;
  int process = 0;
  Settings settings;
  Pacer pacer;
  uint64_t cycles = 0;
  std::atomic<size_t> disabled{0};

  // Allocation asks the pacer before it takes the heap past this.
  std::atomic<size_t> heap_limit{0};
  // A concurrent cycle is under way, so that every slow path must ask.
  std::atomic<bool> needs_attention{false};
};
MSGC_INTERNAL extern constinit State state;

// In order of rank. Needs no lock.
void for_each_observer(FunctionRef<void(Observer&)> visit);

bool try_lock_exclusive();

// As in_known_process, but takes over the child of a fork that ran no handlers, if that is safe.
bool know_or_adopt_process();

// Runs `body` on the collector's stack with all signals blocked, and keeps errno. The caller holds
// the collector's lock.
void run_as_collector(FunctionRef<void(const roots::StoppedThread& caller)> body);

// Called by allocation that wants `wanted` more bytes in blocks.
void pace(size_t wanted);

}  // namespace msgc::collector
