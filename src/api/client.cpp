// How libmsgc.so uses the collector: on a program that knows nothing of it.
#include "api/libc/process.h"
#include "api/loading.h"
#include "api/memory.h"
#include "api/warnings.h"
#include "collector/instance.h"
#include "report/leak_reporter.h"
#include "report/output/statistics_file.h"
#include "report/process/process_end.h"
#include "roots/kernel.h"
#include "roots/process.h"

namespace msgc::collector {
namespace {

class WholeProcess final : public Client {
 public:
  trace::PointerRules pointer_rules() override { return {.odd_forms = true}; }
  world::StopRequest threads_to_stop() override {
    return {.threads = {}, .foresee = roots::foresee_skip};
  }

  Skip scan_roots(const world::StoppedWorld& world, Tracer& tracer,
                  const CycleInfo& cycle) override {
    if (cycle.trigger == Trigger::inspection && report::process_is_ending()) {
      return roots::scan_process(world, tracer, roots::Precision::at_exit);
    }
    return roots::scan_process(
        world, tracer,
        cycle.rules().precise ? roots::Precision::normal : roots::Precision::cautious);
  }

  void on_event(Event event) override {
    if (event == Event::resuming) roots::before_resuming();
    if (event == Event::resumed) roots::warn_of_kernel_pointers();
  }
};

constinit WholeProcess whole_process;

__attribute__((constructor)) void on_load() {
  the_collector.ensure_started();
  install_fork_handlers();
  api::warn_if_bypassed();
}

// A snapshot would otherwise outlive the process.
__attribute__((destructor)) void on_unload() {
  if (api::may_lock() && !Exclusive::held_by_caller()) the_collector.dismiss_workers();
}

}  // namespace

Client& start_client(Collector& collector) {
  report::start_statistics(collector);
  report::start_leak_reports(collector);
  api::watch_for_skipped_collections();
  collector.settings().may_hide_pointers = collector.settings().self_contained = true;
  collector.settings().needs_evidence = !os::options().eager && !os::options().keep_leaks;
  collector.settings().spare_bytes = api::kSpareBytes;
  api::note_first_modules();
  return whole_process;
}

}  // namespace msgc::collector
