// Stopping the world, and what is done first while it is stopped. The caller of everything here is
// on the collector's own stack.
#pragma once

#include "collector/context.h"
#include "collector/own_stack.h"

namespace msgc::collector {

struct PauseResult {
  Skip skip;  // why `body` did not run, or what it returned
  uint64_t nanoseconds;
};

// Stops the world, runs `body` if that worked, and resumes. Workers go on running.
PauseResult pause(Context& context, const Caller& caller,
                  FunctionRef<Skip(const world::StoppedWorld&)> body);

// The same for work that needs no roots, so the client is not told. `body` runs even if the stop
// has failed.
PauseResult stop_world(Context& context, const Caller& caller,
                       FunctionRef<Skip(const world::StoppedWorld&)> body);

// Takes back the cached slots of idle threads, or of all. No mark is set.
void recover_caches(const world::StoppedWorld& world, bool from_all);
// Between cycles: stops the world just to empty those caches.
Skip empty_caches(Context& context, const Caller& caller, bool of_all);

// The client's roots, the uncollectable objects and what the observers keep alive.
Skip scan_roots(Context& context, const world::StoppedWorld& world, Tracer& tracer,
                const CycleInfo& cycle);

}  // namespace msgc::collector
