// What a face gives the collector.
#pragma once

#include "policy/cycle_info.h"
#include "trace/tracer.h"
#include "world/world.h"

namespace msgc::collector {

using policy::CycleInfo;
using trace::Tracer;

enum class Event : uint8_t { start, stopped, mark_start, mark_end, resuming, resumed };

// A face. Unless it says otherwise, each function runs on a thread of the program (or on a worker,
// if the client is self-contained) which holds the collector's lock and may be on the collector's
// own stack. A concurrent cycle stops the world, and so asks for the roots, several times.
class Client : public trace::ObjectModel {
 public:
  virtual world::StopRequest threads_to_stop() = 0;
  // Calls `pause`, which stops the world and resumes it, once. A client can hold locks around it.
  // The pause may fail before it asks for the roots.
  virtual void around_pause(FunctionRef<void()> pause) { pause(); }
  // The world is stopped. Uncollectable objects are the collector's business.
  virtual Skip scan_roots(const world::StoppedWorld& world, Tracer& tracer,
                          const CycleInfo& cycle) = 0;
  virtual void on_event(Event /*event*/) {}
  // Asked when marking is complete. If so, the world resumes before the observers' after_marking,
  // which may then call code that takes locks. The marks stay as they are, and new objects are
  // marked, until the last observer has returned.
  virtual bool reviews_marks_beside_program() { return false; }

 protected:
  ~Client() = default;
};

}  // namespace msgc::collector
