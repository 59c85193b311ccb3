// Scanning the program's large mappings in a copy of the process.
#pragma once

#include <span>

#include "roots/visitor.h"

namespace msgc::roots {

// Visits the mappings that a copy would lack, or would get as zeros. Returns false if it cannot
// tell.
bool for_each_uninherited_range(FunctionRef<void(Range)> visit);

// In the copy. `ranges` are private, anonymous and in order of address. Returns false unless it has
// scanned all of them, and the copy has all of the heap.
bool scan_inherited(std::span<const Range> ranges, Visitor& visitor);

}  // namespace msgc::roots
