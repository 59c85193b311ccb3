// Collections under libgc's rules.
#pragma once

#include <atomic>

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// Set from the end of marking to the end of a collection that has an event listener. Other threads
// must then wait for the collector's lock before they take new slots: the listener may ask about a
// dead object, and would be told of the new one in its place.
MSGC_INTERNAL extern constinit std::atomic<bool> listener_reviews_marks;

}  // namespace msgc::boehm

MSGC_BOEHM void GC_gcollect();
