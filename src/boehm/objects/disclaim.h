// Kinds whose objects the client is asked about before they are reclaimed.
//
// The client's procedure may take locks, so a collection that has such kinds reviews its marks
// beside the program. What the client lets go is swept like any other garbage.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

bool has_disclaimers();

// The steps of a collection, in order.
void mark_for_disclaimers(trace::Tracer& tracer);
void call_disclaimers(trace::Tracer& tracer);

}  // namespace msgc::boehm
