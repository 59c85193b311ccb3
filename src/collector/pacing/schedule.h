// Where allocation meets the pacer: starting cycles when they are due, and hurrying the one that is
// under way.
#pragma once

#include "os/base.h"

namespace msgc::collector {

// Called, with no lock held, by allocation that wants `wanted` more bytes in blocks.
void pace(size_t wanted);

}  // namespace msgc::collector
