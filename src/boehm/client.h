// Collections under libgc's rules.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// Adds the observers, and returns the client.
collector::Client& start_cycles();

}  // namespace msgc::boehm

MSGC_BOEHM void GC_gcollect();
