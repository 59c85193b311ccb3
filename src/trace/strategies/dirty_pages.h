// Turning pages that the program has written into marking work.
#pragma once

#include "trace/marker.h"

namespace msgc::trace {

// Pushes the parts of marked objects that lie on `pages`, and returns their size.
size_t push_marked_objects(Range pages, Marker& marker);

// Visits the runs of `part` of the heap that are worth protecting: blocks that are scanned, except
// those that a thread is allocating from.
void for_each_run_to_protect(Range part, FunctionRef<void(Range)> visit);

// Pushes every marked object that the client traces. Its pointers may lie outside the heap, where
// no write is seen.
void push_marked_custom_objects(Marker& marker);

}  // namespace msgc::trace
