// The steps of a cycle. The caller is inside run_as_collector.
#pragma once

#include "collector/state.h"

namespace msgc::collector {

// A whole cycle, with the world stopped.
Cycle run_cycle(const roots::StoppedThread& caller, Trigger trigger);

// The rest are also the parts of a concurrent cycle.

// The result has a reason to skip if marking cannot even begin.
Cycle begin_cycle(Trigger trigger);

// Stops the world, runs `body` if that worked, and resumes. Records the pause, and any skip.
void pause(const roots::StoppedThread& caller, Cycle& cycle, int running_helper,
           FunctionRef<roots::Skip(const roots::StoppedWorld&)> body);

// These two come before the first mark is set.
void recover_caches(const roots::StoppedWorld& world, bool from_all);
void prepare_heap(const roots::StoppedWorld& world, const Cycle& cycle);
roots::Skip scan_roots(const roots::StoppedWorld& world, Tracer& tracer, const Cycle& cycle);
// Once all that is reachable is marked: lets the observers see the marks, and starts the sweep.
roots::Skip end_marking(Cycle& cycle);

// `cached_bytes` of the census were only in threads' caches.
void end_cycle(Cycle& cycle, heap::Census census, size_t cached_bytes);

// Whether a cycle has ended since the calling thread last asked.
bool take_cycle_ended();

}  // namespace msgc::collector
