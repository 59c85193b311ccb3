// Root ranges that the program adds. The caller holds the collector's lock.
#pragma once

#include <span>

#include "base/base.h"

namespace msgc::roots {

// These return false, and change nothing, if memory has run out.
bool add_range(Range range);
bool remove_range(Range range);

// In order of address, and disjoint.
std::span<const Range> added_ranges();

}  // namespace msgc::roots
