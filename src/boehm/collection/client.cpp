// Collections under libgc's rules.
#include "boehm/collection/dump.h"
#include "boehm/control/events.h"
#include "boehm/control/statistics.h"
#include "boehm/finalization/finalizer_pacing.h"
#include "boehm/finalization/finalizers.h"
#include "boehm/marking/kinds.h"
#include "boehm/marking/marking.h"
#include "boehm/marking/static_roots.h"
#include "boehm/marking/toggle_refs.h"
#include "boehm/objects/debug.h"
#include "boehm/objects/disclaim.h"
#include "boehm/runtime/call_client.h"
#include "boehm/runtime/pacing.h"
#include "boehm/runtime/start.h"
#include "boehm/runtime/tuning.h"
#include "boehm/threads/allocator_lock.h"
#include "collector/instance.h"
#include "os/environment.h"
#include "report/leak_reporter.h"
#include "report/output/statistics_file.h"

msgc::boehm::Word GC_gc_no = 0;

namespace msgc::boehm {

namespace {

using collector::CycleInfo;
using collector::Event;
using collector::Trigger;
using trace::Tracer;

int never_stop() { return 0; }

constinit Callback start_callback = nullptr;
constinit StopFunction default_stop_function = never_stop;
constinit thread_local StopFunction given_stop_function = nullptr;  // for one collection
constinit int always_unmaps = 0;

bool client_gives_up(Trigger trigger) {
  StopFunction function = given_stop_function;
  if (function == nullptr && trigger != Trigger::exhaustion) {
    function = load_relaxed(default_stop_function);
  }
  bool gives_up = false;
  if (function != nullptr && function != never_stop) as_client([&] { gives_up = function() != 0; });
  return gives_up;
}

class Rules final : public collector::Client {
 public:
  trace::PointerRules pointer_rules() override { return boehm::pointer_rules(); }
  world::StopRequest threads_to_stop() override { return boehm::threads_to_stop(); }

  // Every pause has one call of the start callback and one of the push callback, even if it fails:
  // clients take a lock in the first that the second releases.
  void around_pause(FunctionRef<void()> pause) override {
    call_client(load_relaxed(start_callback));
    update_toggle_refs();
    begin_stage(Stage::stopping);
    let_former_holders_return();
    with_modules_listed(pause);
    announce_threads(false);
    end_stage(Stage::resuming);
  }

  Skip scan_roots(const world::StoppedWorld& world, Tracer& tracer,
                  const CycleInfo& cycle) override {
    const TracerScope scope(tracer);
    Skip skip = scan_static_roots(tracer);
    if (skip == Skip::none) skip = push_threads_and_other_roots(world);
    if (skip != Skip::none || !client_gives_up(cycle.trigger)) return skip;
    drop_stage(Stage::marking);
    drop_stage(Stage::collection);
    return Skip::abandoned;
  }

  trace::Fields fields_of(Range object, heap::Kind kind) override {
    const KindDetails& details = kind_details[kind];
    return details.fields_of != nullptr ? details.fields_of(object)
                                        : boehm::fields_of(object, details.descriptor_for(object));
  }

  void trace_custom(const heap::Object& object, Tracer& tracer) override {
    const TracerScope scope(tracer);
    trace_by(object.bytes(), kind_details[object.kind].descriptor_for(object.bytes()));
  }

  void on_event(Event event) override {
    switch (event) {
      case Event::start:
        return begin_stage(Stage::collection);
      case Event::stopped:
        begin_pause();
        announce_threads(true);
        return end_stage(Stage::stopping);
      case Event::mark_start:
        return begin_stage(Stage::marking);
      case Event::mark_end:
        marks_are_complete = true;
        ++GC_gc_no;
        return end_stage(Stage::marking);
      case Event::resuming:
        end_pause();
        return begin_stage(Stage::resuming);
      case Event::resumed:
        return;  // announced once the loader's lock is free
    }
  }

  bool reviews_marks_beside_program() override {
    listener_reviews_marks = has_event_listener();
    return listener_reviews_marks || has_disclaimers();
  }
};

// Runs before links are cleared and finalizers are chosen. So what a disclaim procedure may use is
// not finalized, and the listener sees the marks of just what the roots reach.
class Protection final : public collector::Observer {
 public:
  bool may_keep_garbage() override { return has_disclaimers() || GC_find_leak != 0; }
  void after_marking(Tracer& tracer, const CycleInfo& /*cycle*/) override {
    mark_for_disclaimers(tracer);
    begin_stage(Stage::reclaiming);
  }
};

// Runs after the finalizers have been chosen. Client code that may take locks or allocate is
// called only while the world runs.
class Bookkeeping final : public collector::Observer {
 public:
  void scan_roots(Tracer& tracer) override { mark_strong_toggle_refs(tracer); }

  void after_marking(Tracer& tracer, const CycleInfo& cycle) override {
    clear_free_lists();
    if (cycle.reclaims) {
      drop_dead_toggle_refs();
      call_disclaimers(tracer);
    }
    check_debug_objects(cycle);
    marks_are_complete = false;
  }

  void after_cycle(const CycleInfo& cycle) override {
    restart_finalizer_count();
    if (cycle.skip == Skip::none) {
      report_finalization();
      report_debug_findings();
      review_heap_limit();
      count_cycle(cycle);
      log_cycle(cycle);
    }
    for (const Stage stage : {Stage::marking, Stage::reclaiming, Stage::collection}) {
      end_stage(stage);
    }
    listener_reviews_marks = false;
  }

  void on_free(const heap::Object& object) override { forget_debug_object(object); }

  void in_forked_child() override { forget_threads_after_fork(); }
};

constinit Rules rules;
constinit Protection protection;
constinit Bookkeeping bookkeeping;

// As libgc, this asks the stop function before anything is announced.
bool collect(StopFunction stop_function, bool unmaps) {
  enter();
  follow_variables();
  attend_to_finalizers();
  given_stop_function = stop_function;
  CycleInfo cycle;
  if (!the_collector.is_disabled() && !client_gives_up(Trigger::request)) {
    cycle = the_collector.collect(Trigger::request);
  }
  given_stop_function = nullptr;
  if (unmaps) {
    the_collector.trim();
    const collector::Exclusive exclusive;
    forget_past_size();
    apply_tuning();
  }
  report_heap_size();
  attend_to_finalizers();
  return cycle.number != 0 && cycle.skip == Skip::none;
}

collector::Client& start_cycles() {
  if (const char* text = os::environment_variable("GC_FORCE_UNMAP_ON_GCOLLECT")) {
    always_unmaps = std::string_view(text) != "0" ? 1 : 0;
  }
  the_collector.add_observer(protection, collector::Observer::Rank::finalization);
  the_collector.add_observer(bookkeeping, collector::Observer::Rank::face);
  return rules;
}

}  // namespace
}  // namespace msgc::boehm

msgc::collector::Client& msgc::collector::start_client(Collector& collector) {
  report::start_statistics(collector);
  report::start_leak_reports(collector);
  return boehm::start_cycles();
}

using namespace msgc;
using namespace msgc::boehm;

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
  const bool under_way = the_collector.collect_if_due();
  attend_to_finalizers();
  return under_way ? 1 : 0;
}

MSGC_BOEHM void GC_start_incremental_collection() {
  if (load_relaxed(preferences.incremental)) GC_gcollect();
}
