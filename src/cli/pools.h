// Runtimes that carve small objects out of memory of their own. What leaks inside such a pool
// looks like a mapping that grows, or like reachable memory.
#pragma once

#include "cli/findings.h"

namespace msgc::cli {

// A sentence on the pool that may hide the growth, and how to switch it off; null if there is none.
// `is_outside` says that most of the growth is outside the heap, and not in reachable objects.
const char* advice_on_pools(const Findings& findings, bool is_outside);

}  // namespace msgc::cli
