// Marking beside the running program.
//
// The invariant: a marked object has been scanned since its page was last protected, or is in the
// work list, or lies on a page that counts as written. A pause scans the roots and the marked
// objects on written pages, and then marks for a short while. If that empties the work list,
// everything reachable is marked, exactly as if the world had been stopped all along. If not, the
// world resumes and the helper takes the work over. New objects start unmarked, like any others.
//
// The caller of everything here is inside run_as_collector, unless it says otherwise.
#pragma once

#include "collector/state.h"

namespace msgc::collector {

// Needs only the collector's lock.
bool wants_concurrent_cycles();
// How far ahead of the pacer's goal one should start.
size_t concurrent_lead();

// Returns false, and counts a fallback, if it cannot.
bool start_concurrent_cycle(Trigger trigger);

enum class Haste : uint8_t {
  none,
  behind,  // allocation is outrunning the helper
  urgent,  // end the cycle now, however long the pause
};

// Whether advance would do anything. Needs no lock.
bool concurrent_cycle_needs(Haste haste);

// Does one short piece of work on the cycle, which may end it. Returns the cycle if so.
std::optional<Cycle> advance_concurrent_cycle(const roots::StoppedThread& caller, Haste haste);

// Ends the cycle, if there is one: properly if its marking is complete, or else without a trace.
void settle_concurrent_cycle();
// Between cycles. Needs only the collector's lock.
void join_concurrent_helper();

}  // namespace msgc::collector
