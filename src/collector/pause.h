// Stopping the world, and what is done first while it is stopped. The caller of everything here is
// inside run_as_collector.
#pragma once

#include "collector/client.h"

namespace msgc::collector {

struct PauseResult {
  Skip skip;  // why `body` did not run, or what it returned
  uint64_t nanoseconds;
};

// Stops the world, runs `body` if that worked, and resumes. Helpers go on running.
PauseResult pause(const world::StoppedThread& caller,
                  FunctionRef<Skip(const world::StoppedWorld&)> body);

// The same for work that needs no roots, so the client is not told. `body` runs even if the stop
// has failed.
PauseResult stop_world(const world::StoppedThread& caller,
                       FunctionRef<Skip(const world::StoppedWorld&)> body);

// Takes back the cached slots of idle threads, or of all. No mark is set.
void recover_caches(const world::StoppedWorld& world, bool from_all);

// The client's roots, the uncollectable objects and what the observers keep alive.
Skip scan_roots(const world::StoppedWorld& world, Tracer& tracer, const Cycle& cycle);

}  // namespace msgc::collector
