// Kinds whose objects the client is asked about before they are reclaimed.
//
// The client's procedure may take locks, so it cannot run while the world is stopped. A collection
// keeps the dying objects; once the world runs again, those that the client lets go are freed.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

// The steps of a collection, in order.
void mark_for_disclaimers(collector::Tracer& tracer);
void hold_for_disclaimers(collector::Tracer& tracer);
void call_disclaimers();

bool has_disclaimers();

// The client has found a use for the object since it was held.
void spare_from_disclaimer(Address object);

bool is_being_disclaimed(const heap::Object& object);

}  // namespace msgc::boehm
