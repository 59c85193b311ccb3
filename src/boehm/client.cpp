#include "boehm/client.h"

#include "boehm/allocator_lock.h"
#include "boehm/debug.h"
#include "boehm/disclaim.h"
#include "boehm/finalization.h"
#include "boehm/finalizer_pacing.h"
#include "boehm/kinds.h"
#include "boehm/marking.h"
#include "boehm/start.h"
#include "boehm/static_roots.h"
#include "boehm/statistics.h"
#include "boehm/toggle_refs.h"
#include "boehm/tuning.h"
#include "collector/collector.h"
#include "os/environment.h"

msgc::boehm::Word GC_gc_no = 0;

namespace msgc::boehm {
namespace {

using collector::Cycle;
using collector::Tracer;
using collector::Trigger;

enum ClientEvent : int {
  kStart,
  kMarkStart,
  kMarkEnd,
  kReclaimStart,
  kReclaimEnd,
  kEnd,
  kStopping,
  kStopped,
  kResuming,
  kResumed,
  kThreadStopped,
  kThreadResumed,
};

int never_stop() { return 0; }

using CollectionListener = void (*)(ClientEvent);
using ThreadListener = void (*)(ClientEvent, void* thread);

constinit CollectionListener on_collection_event = nullptr;
constinit ThreadListener on_thread_event = nullptr;
constinit Callback start_callback = nullptr;
constinit StopFunction default_stop_function = never_stop;
constinit thread_local StopFunction given_stop_function = nullptr;  // for one collection
constinit int always_unmaps = 0;

void announce(ClientEvent event) {
  if (const auto listener = load_relaxed(on_collection_event)) listener(event);
}

void announce_threads(ClientEvent event) {
  const auto listener = load_relaxed(on_thread_event);
  if (listener == nullptr) return;
  for_each_thread([&](const Thread& thread) {
    if (thread.is_stopped_by_collections() && &thread != current_thread) {
      listener(event, pointer_to(thread.handle));
    }
  });
}

bool client_gives_up(const Cycle& cycle) {
  if (given_stop_function != nullptr) return given_stop_function() != 0;
  return cycle.trigger != Trigger::exhaustion && load_relaxed(default_stop_function)() != 0;
}

class Rules final : public collector::Client {
 public:
  collector::PointerRules pointer_rules() override { return boehm::pointer_rules(); }
  roots::StopRequest threads_to_stop() override { return boehm::threads_to_stop(); }

  // The start callback comes before every pause, not just a cycle's first: clients take a lock in
  // it that their push callback releases.
  void around_pause(FunctionRef<void()> pause) override {
    if (const Callback callback = load_relaxed(start_callback)) callback();
    update_toggle_refs();
    let_former_holders_return();
    with_modules_listed(pause);
  }

  roots::Skip scan_roots(const roots::StoppedWorld& world, Tracer& tracer,
                         const Cycle& cycle) override {
    const TracerScope scope(tracer);
    if (const roots::Skip skip = push_threads_and_other_roots(world); skip != roots::Skip::none) {
      return skip;
    }
    return client_gives_up(cycle) ? roots::Skip::abandoned : scan_static_roots(tracer);
  }

  void trace_custom(const heap::Object& object, Tracer& tracer) override {
    const TracerScope scope(tracer);
    const KindDetails& kind = kind_details[object.kind];
    trace(object.bytes(), kind.descriptor + (kind.adds_size ? object.size : 0));
  }

  void on_event(collector::Event event) override {
    using enum collector::Event;
    switch (event) {
      case start:
        return announce(kStart);
      case stopping:
        return announce(kStopping);
      case stopped:
        in_pause = true;
        announce_threads(kThreadStopped);
        return announce(kStopped);
      case mark_start:
        return announce(kMarkStart);
      case mark_end:
        return announce(kMarkEnd);
      case resuming:
        return announce(kResuming);
      case resumed:
        in_pause = false;
        announce_threads(kThreadResumed);
        return announce(kResumed);
    }
  }
};

// Runs before the finalizers are chosen, so that what a disclaim procedure may use is not
// finalized.
class Protection final : public collector::Observer {
 public:
  bool may_keep_garbage() override { return has_disclaimers() || GC_find_leak != 0; }
  void after_marking(Tracer& tracer, const Cycle& /*cycle*/) override {
    mark_for_disclaimers(tracer);
  }
};

// Runs after the finalizers have been chosen. Client code that may take locks or allocate is
// called only once the world runs again.
class Bookkeeping final : public collector::Observer {
 public:
  void scan_roots(Tracer& tracer) override { mark_strong_toggle_refs(tracer); }

  void after_marking(Tracer& tracer, const Cycle& cycle) override {
    ++GC_gc_no;
    clear_free_lists();
    if (cycle.reclaims) {
      drop_dead_toggle_refs();
      hold_for_disclaimers(tracer);
    }
    check_debug_objects(cycle);
  }

  void after_cycle(const Cycle& cycle) override {
    restart_finalizer_count(cycle);
    if (cycle.skip != roots::Skip::none) return;
    announce(kReclaimStart);
    report_finalization();
    call_disclaimers();
    report_debug_findings();
    count_cycle(cycle);
    announce(kReclaimEnd);
    announce(kEnd);
  }

  void on_free(const heap::Object& object) override { forget_debug_object(object); }

  void after_fork(bool in_child) override {
    if (in_child) forget_threads_after_fork();
  }
};

constinit Rules rules;
constinit Protection protection;
constinit Bookkeeping bookkeeping;

bool collect(StopFunction stop_function, bool unmaps) {
  enter();
  follow_variables();
  given_stop_function = stop_function;
  const Cycle cycle = collector::collect(Trigger::request);
  given_stop_function = nullptr;
  if (unmaps) collector::trim();
  report_heap_size();
  attend_to_finalizers();
  return cycle.number != 0 && cycle.skip == roots::Skip::none;
}

}  // namespace

collector::Client& start_cycles() {
  if (const char* text = os::environment_variable("GC_FORCE_UNMAP_ON_GCOLLECT")) {
    always_unmaps = std::string_view(text) != "0" ? 1 : 0;
  }
  collector::add_observer(protection, collector::Observer::Rank::finalization);
  collector::add_observer(bookkeeping, collector::Observer::Rank::face);
  return rules;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(on_collection_event, on_collection_event);
MSGC_BOEHM_ACCESSORS(on_thread_event, on_thread_event);
MSGC_BOEHM_ACCESSORS(start_callback, start_callback);
MSGC_BOEHM_ACCESSORS(stop_func, default_stop_function);
MSGC_BOEHM_ACCESSORS(force_unmap_on_gcollect, always_unmaps);

MSGC_BOEHM Word GC_get_gc_no() { return load_relaxed(GC_gc_no); }

void GC_gcollect() { collect(nullptr, always_unmaps != 0); }
MSGC_BOEHM void GC_gcollect_and_unmap() { collect(never_stop, true); }
MSGC_BOEHM int GC_try_to_collect(StopFunction stop_function) {
  return collect(stop_function, always_unmaps != 0) ? 1 : 0;
}

MSGC_BOEHM int GC_collect_a_little() {
  enter();
  follow_variables();
  const bool under_way = collector::collect_if_due();
  attend_to_finalizers();
  return under_way ? 1 : 0;
}

MSGC_BOEHM void GC_start_incremental_collection() {
  if (GC_is_incremental_mode() != 0) GC_gcollect();
}
