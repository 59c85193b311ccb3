// Where allocation meets the pacer: starting cycles when they are due, and hurrying the one that is
// under way.
#pragma once

#include "base/base.h"

namespace msgc::collector {

// Called, with no lock held, by allocation that wants `wanted` more bytes in blocks. It found
// that out when so many cycles had ended.
void pace(size_t wanted, uint64_t cycles_ended);
// Likewise by allocation that needs no new block. A leak may fill the slots that the last cycle
// freed, and a cycle that starts only when they run out would make the heap grow each time.
// Returns whether it asked the pacer.
bool pace_now_and_then();

// The caller of these holds the collector's lock.

// Notes the size and the room by which allocation will hurry a cycle that the pacer did not start.
void take_bearings();
// Publishes the pacer's checkpoints to allocation.
void follow_pacer();

}  // namespace msgc::collector
