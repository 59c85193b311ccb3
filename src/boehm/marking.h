// The marker as clients see it: from push callbacks and mark procedures.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// Set while client code that may mark is running.
MSGC_INTERNAL extern constinit collector::Tracer* current_tracer;

class TracerScope : Pinned {
 public:
  explicit TracerScope(collector::Tracer& tracer)
      : outer_(std::exchange(current_tracer, &tracer)) {}
  ~TracerScope() { current_tracer = outer_; }

 private:
  collector::Tracer* outer_;
};

// Whether a collection has the world stopped. Guarded by the collector's lock.
MSGC_INTERNAL extern constinit bool in_pause;

// Between pauses, whatever the last collection did not condemn counts as marked.
bool counts_as_marked(const heap::Object& object);

collector::PointerRules pointer_rules();
void register_displacement(size_t offset, const char* function);

// Calls the client's push callback, and scans the threads when that passes the call on, or after.
roots::Skip push_threads_and_other_roots(const roots::StoppedWorld& world);

}  // namespace msgc::boehm
