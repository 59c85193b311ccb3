// Keeping stale words from holding leaks alive.
//
// malloc does not clear a slot, and a program may overwrite only part of it. If what is left is a
// pointer to the block that was leaked before, one live block keeps every leak alive. Clearing all
// slots would cost every program. But one cleared slot cuts such a chain, so while a thread takes
// new memory, a few of its allocations are cleared now and then. One that only reuses what it frees
// is not growing, and is left alone.
#pragma once

#include "base/base.h"

namespace msgc::collector {

// The slow path calls this after each allocation. It may close the fast path for a while.
void schedule_clearing();

// Whether the allocation that is about to be made is one of those to clear.
bool take_due_clearing(size_t size);

}  // namespace msgc::collector
