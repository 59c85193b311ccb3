#pragma once

#include "roots/visitor.h"
#include "world/world.h"

namespace msgc::roots {

// Visits a stopped thread's registers, and the addresses that only the kernel keeps for it.
void scan_registers(const world::StoppedThread& thread, Visitor& visitor);

}  // namespace msgc::roots
