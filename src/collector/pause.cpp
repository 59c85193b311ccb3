#include "collector/pause.h"

#include <algorithm>

#include "heap/lookup.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/memory/address_map.h"

namespace msgc::collector {

namespace {

void scan_uncollectable_objects(Tracer& tracer) {
  const roots::Origin origin{.kind = roots::Origin::Kind::heap, .name = "uncollectable block"};
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (!heap::kind_traits[unit.kind].uncollectable) return;
    heap::for_each_object_in(unit, [&](const heap::Object& object) {
      if (!heap::is_marked(object)) tracer.visit_word(object.begin, origin);
    });
  });
}

// A heap::FindStopped. A thread for which there is no memory keeps its cache.
class ThreadPointers {
 public:
  explicit ThreadPointers(const world::StoppedWorld& world) {
    for (const world::StoppedThread& thread : world.threads())
      (void)by_id_.insert(thread.id, thread.thread_pointer);
  }
  ~ThreadPointers() { by_id_.release(); }

  Address operator()(int thread) const {
    const Address* const pointer = by_id_.find(thread);
    return pointer != nullptr ? *pointer : 0;
  }

 private:
  os::AddressMap<Address> by_id_;
};

}  // namespace

PauseResult stop_world(Context& context, const Caller& caller,
                       FunctionRef<Skip(const world::StoppedWorld&)> body) {
  PauseResult result{};
  const uint64_t start = os::now();
  {
    const world::StopRequest request = context.client->threads_to_stop();
    result.skip = body(world::StoppedWorld(request, caller));
  }
  result.nanoseconds = os::now() - start;
  context.tally.add_pause(result.nanoseconds);
  return result;
}

PauseResult pause(Context& context, const Caller& caller,
                  FunctionRef<Skip(const world::StoppedWorld&)> body) {
  Client& client = *context.client;
  PauseResult result{Skip::abandoned, 0};  // unless the client lets the pause happen
  client.around_pause([&] {
    result = stop_world(context, caller, [&](const world::StoppedWorld& world) {
      client.on_event(Event::stopped);
      const Skip skip = world.skip() != Skip::none ? world.skip() : body(world);
      client.on_event(Event::resuming);
      return skip;
    });
    client.on_event(Event::resumed);
  });
  return result;
}

void recover_caches(const world::StoppedWorld& world, bool from_all) {
  heap::recover_from_idle_threads(from_all, ThreadPointers(world));
}

Skip empty_caches(Context& context, const Caller& caller, bool of_all) {
  return stop_world(context, caller,
                    [&](const world::StoppedWorld& world) {
                      if (world.skip() == Skip::none)
                        heap::empty_stopped_caches(of_all, ThreadPointers(world));
                      return world.skip();
                    })
      .skip;
}

Skip scan_roots(Context& context, const world::StoppedWorld& world, Tracer& tracer,
                const CycleInfo& cycle) {
  if (const Skip skip = context.client->scan_roots(world, tracer, cycle); skip != Skip::none)
    return skip;
  scan_uncollectable_objects(tracer);
  context.observers.for_each([&](Observer& observer) { observer.scan_roots(tracer); });
  return Skip::none;
}

}  // namespace msgc::collector
