// Looking at the heap. The text is for people, and its form may change.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

// Prints what the environment has asked to be told of each collection.
void log_cycle(const collector::CycleInfo& cycle);

}  // namespace msgc::boehm
