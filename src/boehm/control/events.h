// What the client hears of a collection's progress. The caller holds the collector's lock.
#pragma once

#include <atomic>

#include "base/base.h"

namespace msgc::boehm {

// libgc's events come in pairs, and clients take a lock or start a timer in the first of each.
enum class Stage {
  collection,
  marking,
  reclaiming,
  stopping,  // from the request to stop until all threads have
  resuming,
};

// A stage is announced once however often it is begun, as it is when a concurrent cycle falls back.
// Its end is announced only if it has begun.
void begin_stage(Stage stage);
void end_stage(Stage stage);

// Ends a stage in silence, as libgc does when a stop function says so.
void drop_stage(Stage stage);

// Tells of each thread that is stopped, or was.
void announce_threads(bool stopped);

bool has_event_listener();

// Set from the end of marking to the end of a collection that has an event listener. Other threads
// must then wait for the collector's lock before they take new slots: the listener may ask about a
// dead object, and would be told of the new one in its place.
MSGC_INTERNAL extern constinit std::atomic<bool> listener_reviews_marks;

}  // namespace msgc::boehm
