// The marker as clients see it: from push callbacks and mark procedures.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// Set while client code that may mark is running.
MSGC_INTERNAL extern constinit trace::Tracer* current_tracer;

class TracerScope : Pinned {
 public:
  explicit TracerScope(trace::Tracer& tracer) : outer_(std::exchange(current_tracer, &tracer)) {}
  ~TracerScope() { current_tracer = outer_; }

 private:
  trace::Tracer* outer_;
};

// These are guarded by the collector's lock: whether a collection has the world stopped, and
// whether it is between the end of its marking and the start of its sweep.
MSGC_INTERNAL extern constinit bool in_pause;
MSGC_INTERNAL extern constinit bool marks_are_complete;

// At other times, whatever the last collection did not condemn counts as marked.
bool counts_as_marked(const heap::Object& object);

trace::PointerRules pointer_rules();
void register_displacement(size_t offset, const char* function);

// Around each pause. The second calls the push callback, to no effect, if the pause has not.
void begin_pause();
void end_pause();

// Calls the client's push callback, and scans the threads when that passes the call on, or after.
// The callback is not called twice in a pause, so a second scan may fail.
Skip push_threads_and_other_roots(const world::StoppedWorld& world);

}  // namespace msgc::boehm
