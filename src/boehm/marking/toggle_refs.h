// References that a callback makes strong or weak before each collection.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

// The steps of a collection, in order. Only the first has the world running.
void update_toggle_refs();
void mark_strong_toggle_refs(trace::Tracer& tracer);
void drop_dead_toggle_refs();

}  // namespace msgc::boehm
