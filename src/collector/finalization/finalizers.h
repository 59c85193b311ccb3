// Finalizers. A collection only queues them; each face decides when they run.
#pragma once

#include "collector/collector.h"

namespace msgc::collector {

struct Finalizer {
  // Which other unreachable objects with finalizers must be finalized first.
  enum class Order : uint8_t {
    none,           // holds up only `after_all`, so cycles are finalized
    ordered,        // holds up all that the object reaches: in a cycle, itself
    ignoring_self,  // the same, but for pointers straight back into the object
    after_all,      // as `ordered`, and waits for the unordered ones that reach it too
  };

  enum class Finding : uint8_t { reachable, suspected, due };  // by the last collection

  void (*function)(void* object, void* data) = nullptr;
  void* data = nullptr;
  uint64_t offset : 47 = 0;  // from the object's start to the pointer that `function` gets
  Order order : 8 = Order::none;
  bool data_is_root : 1 = true;
  Finding finding : 8 = Finding::reachable;
};

// Hears of decisions as they are made, with the world stopped.
class FinalizationListener {
 public:
  virtual void on_queued(Address object) = 0;
  virtual void on_cycle(Address object) = 0;  // its order keeps it from ever being finalized

 protected:
  ~FinalizationListener() = default;
};

// The caller of these holds the collector's lock.

// Makes collections look at finalizers and weak links. A program without any pays nothing.
// Call it before the first of either is added.
void start_finalization(Collector& collector);
void set_finalization_listener(FinalizationListener& listener);

// Gives `object` this finalizer, or none if its function is null, and stores the one it had in
// `previous`. A queued finalizer is no longer the object's, but an explicit free cancels that too.
// Returns false, and changes nothing, if memory has run out.
bool set_finalizer(const heap::Object& object, const Finalizer& finalizer, Finalizer& previous);

// Drops the queued finalizer of `object`, if there is one.
void cancel_queued_finalizer(const heap::Object& object);

// Drops its finalizer, queued or not.
void cancel_finalizer(const heap::Object& object);

// Queues every finalizer, reachable or not.
void queue_all_finalizers();

// Those that are not queued.
size_t count_finalizers();
void for_each_finalizer(FunctionRef<void(Address object)> visit);

// The caller of these holds no lock.

bool has_queued_finalizers();

// Runs finalizers on this thread until the queue is empty. Returns how many.
size_t run_finalizers();

}  // namespace msgc::collector
