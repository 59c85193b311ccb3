#include "boehm/finalization/finalizers.h"
#include "boehm/runtime/tuning.h"

#include <atomic>

#include "boehm/control/out_of_memory.h"
#include "boehm/finalization/finalizer_pacing.h"
#include "boehm/runtime/call_client.h"
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/finalization/finalizers.h"
#include "collector/instance.h"
#include "heap/thread_heap.h"
#include "os/memory/array.h"

int GC_finalize_on_demand = 0;
int GC_java_finalization = 1;
msgc::boehm::Callback GC_finalizer_notifier = nullptr;

namespace msgc::boehm {
namespace {

using Order = collector::Finalizer::Order;
using AwaitCallback = void (*)(void* object);

constinit AwaitCallback await_callback = nullptr;
constinit std::atomic<Word> notified_of{0};  // the number of a collection

// A finalizer that allocates must not start the next one, or the stack would overflow. But one
// that has left by longjmp looks the same, so a thread tries again after ever longer waits.
struct Nesting {
  unsigned depth;
  uint64_t refusals;

  bool may_run() {
    constexpr uint64_t kPatience = 1024;
    if (depth != 0 && ++refusals < kPatience << std::min(depth, 32U)) return false;
    refusals = 0;
    return true;
  }
};
constinit thread_local Nesting nesting{};

size_t run_finalizers() {
  const unsigned depth = nesting.depth++;
  const size_t count = collector::run_finalizers();
  nesting.depth = depth;
  return count;
}

class Decisions final : public collector::FinalizationListener {
 public:
  void on_queued(Address object) override {
    if (load_relaxed(await_callback) != nullptr) (void)queued_.push(object);
  }
  void on_cycle(Address object) override { (void)cycles_.push(object); }

  void report() {
    for (const Address object : cycles_) {
      warn("GC Warning: Finalization cycle involving %p\n", object);
    }
    if (const auto callback = load_relaxed(await_callback)) {
      for (const Address object : queued_) call_client(callback, pointer_to(object));
    }
    cycles_.clear();
    queued_.clear();
  }

 private:
  os::Array<Address> queued_;
  os::Array<Address> cycles_;
};
constinit Decisions decisions;

// `pointer` is what the finalizer will get: for debug objects, that is past the header.
void register_finalizer(void* pointer, Order order, FinalizerFunction function, void* data,
                        FinalizerFunction* old_function, void** old_data) {
  if (GC_find_leak != 0) return;
  const heap::Object object = heap::find_object(address_of(pointer));
  const collector::Finalizer finalizer{.function = function,
                                       .data = data,
                                       .offset = address_of(pointer) - object.begin,
                                       .order = order};
  bool stored = false;
  bool collects = false;
  {
    const collector::Exclusive exclusive;
    collector::set_finalization_listener(decisions);
    collector::Finalizer old;
    collector::start_finalization(the_collector);
    stored = !object || collector::set_finalizer(object, finalizer, old);
    if (stored && old_function != nullptr) *old_function = old.function;
    if (stored && old_data != nullptr) *old_data = old.data;
    collects = function != nullptr && old.function == nullptr && count_new_finalizer();
    // libgc runs no finalizer in this call. The next allocation will, as it finds its cache empty.
    if (collects) heap::empty_unused_caches();
  }
  if (!stored) out_of_memory(sizeof finalizer);
  if (collects) {
    enter();
    follow_variables();
    the_collector.collect(collector::Trigger::finalizers);
    asm volatile("" : : "r"(pointer));  // it does not die in the call that gives it a finalizer
  }
}

}  // namespace

bool attend_to_finalizers() {
  if (!collector::has_queued_finalizers() || collector::Exclusive::held_by_caller()) return false;
  if (GC_finalize_on_demand == 0) return nesting.may_run() && run_finalizers() != 0;
  const Callback notifier = load_relaxed(GC_finalizer_notifier);
  const Word collection = load_relaxed(GC_gc_no);
  if (notifier != nullptr && notified_of != collection &&
      notified_of.exchange(collection) != collection) {
    notifier();
  }
  return false;
}

void report_finalization() { decisions.report(); }

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(finalize_on_demand, GC_finalize_on_demand);
MSGC_BOEHM_ACCESSORS(finalizer_notifier, GC_finalizer_notifier);
MSGC_BOEHM_ACCESSORS(await_finalize_proc, await_callback);
// What a queued object reaches is always kept, whatever this says.
MSGC_BOEHM_ACCESSORS(java_finalization, GC_java_finalization);

#define MSGC_REGISTRARS(suffix, order)                                                         \
  MSGC_BOEHM void GC_register_finalizer##suffix(void* object, FinalizerFunction function,      \
                                                void* data, FinalizerFunction* old_function,   \
                                                void** old_data) {                             \
    register_finalizer(object, order, function, data, old_function, old_data);                 \
  }                                                                                            \
  MSGC_BOEHM                                                                                   \
  __attribute__((alias("GC_register_finalizer" #suffix))) void                                 \
      GC_debug_register_finalizer##suffix(void*, FinalizerFunction, void*, FinalizerFunction*, \
                                          void**)

MSGC_REGISTRARS(, Order::ordered);
MSGC_REGISTRARS(_ignore_self, Order::ignoring_self);
MSGC_REGISTRARS(_no_order, Order::none);
MSGC_REGISTRARS(_unreachable, Order::after_all);

MSGC_BOEHM int GC_should_invoke_finalizers() { return collector::has_queued_finalizers() ? 1 : 0; }

MSGC_BOEHM int GC_invoke_finalizers() {
  if (!collector::has_queued_finalizers()) return 0;
  enter();
  return static_cast<int>(run_finalizers());
}

MSGC_BOEHM void GC_finalize_all() {
  enter();
  do {
    const collector::Exclusive exclusive;
    collector::queue_all_finalizers();
    report_finalization();
  } while (run_finalizers() != 0);
}
