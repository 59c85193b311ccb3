// Once marking is complete, a cycle that may reclaim goes through these steps:
//
//  1. Short weak links to unmarked objects are cleared.
//  2. What an unmarked object with an ordered finalizer reaches is marked, and so has to wait.
//  3. The objects with finalizers that are still unmarked are found. One that needs two looks
//     is only suspected the first time, and is due if the next cycle finds it too.
//  4. They are marked with all that they reach, and those that are due are queued. The queue is a
//     root, so a finalizer never meets reclaimed memory, and may store its object anywhere.
//  5. Long weak links to what is still unmarked are cleared.
#include "collector/finalization/finalizers.h"

#include <atomic>

#include "collector/finalization/weak_links.h"
#include "heap/lookup.h"

namespace msgc::collector {
namespace {

using Order = Finalizer::Order;
using Finding = Finalizer::Finding;

constinit os::AddressMap<Finalizer> registered;  // both are keyed by the object's start
constinit os::AddressMap<Finalizer> queued;
constinit std::atomic<bool> any_queued{false};
constinit FinalizationListener* listener = nullptr;
constinit bool started = false;

void publish_queue() { any_queued.store(!queued.empty(), std::memory_order_relaxed); }

// Each collection asks this of every object with a finalizer, which is known to be allocated.
MSGC_INLINE bool is_marked_at(Address object) {
  const heap::Object slot = heap::slot_at(object, heap::unit_at(object));
  return (load_relaxed(heap::mark_word_of(slot).marked) & heap::slot_bit(slot.slot)) != 0;
}

bool enqueue(Address object, const Finalizer& finalizer) {
  if (queued.find(object) != nullptr || !queued.add(object, finalizer)) return false;
  if (listener != nullptr) listener->on_queued(object);
  return true;
}

void hold_up_successors(Tracer& tracer, const heap::Object& object, Order order) {
  // While the object is marked, pointers to it are passed over.
  if (order == Order::ignoring_self) heap::set_mark(object);
  tracer.mark_children(object);
  if (order == Order::ignoring_self) heap::clear_mark(object);
  tracer.drain();
  if (heap::is_marked(object) && listener != nullptr) listener->on_cycle(object.begin);
}

void apply_order(Tracer& tracer) {
  registered.for_each([&](Address address, const Finalizer& finalizer) {
    if (finalizer.order == Order::none || is_marked_at(address)) return;
    hold_up_successors(tracer, heap::find_object(address), finalizer.order);
  });
}

// Nothing is marked until all are found, or one unordered object would hold up another.
void find_unreachable(const CycleInfo& cycle) {
  registered.for_each([&](Address address, Finalizer& finalizer) {
    if (is_marked_at(address)) {
      if (finalizer.finding != Finding::reachable) finalizer.finding = Finding::reachable;
    } else {
      const bool due = finalizer.finding != Finding::reachable || !cycle.two_looks;
      finalizer.finding = due ? Finding::due : Finding::suspected;
    }
  });
}

void queue_due(Tracer& tracer) {
  bool any_after_all = false;
  registered.erase_if([&](Address address, const Finalizer& finalizer) {
    if (finalizer.finding == Finding::reachable) return false;
    if (finalizer.order == Order::after_all) {
      any_after_all = true;
      return false;
    }
    tracer.mark_field(address);
    return finalizer.finding == Finding::due && enqueue(address, finalizer);
  });
  tracer.drain();
  if (!any_after_all) return;

  registered.erase_if([&](Address address, const Finalizer& finalizer) {
    // Step 2 has marked what it reaches.
    return finalizer.finding != Finding::reachable && heap::set_mark(heap::find_object(address)) &&
           finalizer.finding == Finding::due && enqueue(address, finalizer);
  });
}

class Finalization final : public Observer {
 public:
  void scan_roots(Tracer& tracer) override {
    const void* last_data = nullptr;
    registered.for_each([&](Address /*object*/, const Finalizer& finalizer) {
      // Many share their data.
      if (finalizer.data_is_root && finalizer.data != std::exchange(last_data, finalizer.data)) {
        tracer.mark(address_of(finalizer.data));
      }
    });
    queued.for_each([&](Address object, const Finalizer& finalizer) {
      tracer.mark(object);
      tracer.mark(address_of(finalizer.data));
    });
  }

  void after_marking(Tracer& tracer, const CycleInfo& cycle) override {
    if (!cycle.reclaims) {
      mark_weak_targets(tracer);
      return;
    }
    clear_short_links();
    apply_order(tracer);
    find_unreachable(cycle);
    queue_due(tracer);
    clear_long_links(cycle);
    publish_queue();
  }

  bool may_keep_garbage() override { return !registered.empty(); }

  bool can_revive() override { return has_weak_links(); }

  void on_free(const heap::Object& object) override {
    const Exclusive exclusive;
    cancel_finalizer(object);
    clear_link_to(object.begin);
  }
};

constinit Finalization finalization;

// Not inlined, so that the object is in no frame that outlasts its finalizer.
[[gnu::noinline]] bool run_one_finalizer() {
  os::AddressMap<Finalizer>::Record next{};
  {
    const Exclusive exclusive;
    if (queued.empty()) return false;
    next = queued.take_any();
    publish_queue();
  }
  next.value.function(pointer_to(next.key + next.value.offset), next.value.data);
  // The object lives for as long as its finalizer runs, and then this frame forgets it.
  asm volatile("" : : "r"(&next) : "memory");
  next = {};
  asm volatile("" : : "r"(&next) : "memory");
  return true;
}

}  // namespace

void start_finalization(Collector& collector) {
  if (!std::exchange(started, true))
    collector.add_observer(finalization, Observer::Rank::finalization);
}

void set_finalization_listener(FinalizationListener& new_listener) { listener = &new_listener; }

bool set_finalizer(const heap::Object& object, const Finalizer& finalizer, Finalizer& previous) {
  if (Finalizer* const current = registered.find(object.begin)) {
    previous = std::exchange(*current, finalizer);
    if (finalizer.function == nullptr) registered.erase(object.begin);
    return true;
  }
  if (finalizer.function != nullptr) {
    if (!registered.add(object.begin, finalizer)) return false;
    heap::watch(object);
  }
  previous = {};
  return true;
}

void cancel_queued_finalizer(const heap::Object& object) {
  if (queued.erase(object.begin)) publish_queue();
}

void cancel_finalizer(const heap::Object& object) {
  registered.erase(object.begin);
  cancel_queued_finalizer(object);
}

void queue_all_finalizers() {
  registered.erase_if(enqueue);
  publish_queue();
}

size_t count_finalizers() { return registered.size(); }

void for_each_finalizer(FunctionRef<void(Address)> visit) {
  registered.for_each([&](Address object, const Finalizer& /*finalizer*/) { visit(object); });
}

bool has_queued_finalizers() { return any_queued.load(std::memory_order_relaxed); }

size_t run_finalizers() {
  size_t count = 0;
  while (has_queued_finalizers() && run_one_finalizer()) ++count;
  return count;
}

}  // namespace msgc::collector
