// Checking a concurrent cycle: marking again from nothing, with the world stopped, must find no
// object that the cycle missed.
#pragma once

#include "collector/client.h"

namespace msgc::collector {

// Before the cycle's first mark.
void prepare_to_verify();

// Once its marking is complete. Aborts if an object was missed, and else leaves the new marks.
void verify_marks(const roots::StoppedWorld& world, const Cycle& cycle);

}  // namespace msgc::collector
