// Stopping threads outside a collection.
#pragma once

#include "base/base.h"

namespace msgc::boehm {

// Calls `body` with the known threads stopped, stopping them if they are not. Fails, naming
// `function`, if one does not stop.
void with_world_stopped(const char* function, FunctionRef<void()> body);

}  // namespace msgc::boehm
