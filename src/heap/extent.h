// The heap's address range, which grows and shrinks at its top. One thread at a time changes it.
#pragma once

#include "heap/unit_set.h"

namespace msgc::heap {

size_t mapped_units();

// Maps at least `units` more, and returns them. They follow the old top unless a mapping of the
// program's was in the way.
Span grow_extent(size_t units);

// Unmaps from `unit` up. Returns whether it did.
bool shrink_extent(size_t unit);

// The heap's memory, in order of address and without the program's mappings inside it.
void for_each_mapped_range(FunctionRef<void(Range)> visit);
size_t mapped_bytes();

}  // namespace msgc::heap
