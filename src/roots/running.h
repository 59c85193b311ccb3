// Reading the program's memory while it runs.
//
// The kernel copies every page out, so nothing that the program unmaps or protects can fault. What
// the program moves meanwhile may be seen twice or not at all, so this is no way to find roots.
#pragma once

#include "roots/visitor.h"

namespace msgc::roots {

// Shows the visitor the data in the program's own mappings, and in the heap's blocks that have live
// objects. Returns false if some could not be read, or if `gives_up` said so.
bool read_running_process(Visitor& visitor, FunctionRef<bool()> gives_up);

}  // namespace msgc::roots
