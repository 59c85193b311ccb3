// Allocation gives each sampled object a stack. After marking, the census charges the unmarked ones
// to their stacks. Once the world runs again, the record on disk is replaced.

#include "report/leak_reporter.h"

#include <cstdlib>
#include <new>

#include "collector/allocation/allocation.h"
#include "os/diagnostics.h"
#include "os/file.h"
#include "report/analysis/census.h"
#include "report/analysis/coded_sites.h"
#include "report/analysis/growth.h"
#include "report/analysis/holders.h"
#include "report/output/record_writer.h"
#include "report/process/annotations.h"
#include "report/process/launches.h"
#include "report/process/process_end.h"
#include "report/samples/sampling.h"
#include "report/stacks/stale_words.h"
#include "report/triggers/check_schedule.h"

namespace msgc::report {
namespace {

using collector::Trigger;

constinit bool malloc_is_bypassed = false;

// Set on the refresher's thread, which writes the record only when it has all the figures.
constinit thread_local bool is_refreshing = false;

// While it is set, on_sample has to choose the samples by itself.
constinit thread_local bool sees_every_object = false;

// Measuring the resident memory walks every page table.
enum class Measuring { never, if_affordable, always };

class LeakReporter;
// Made only when wanted, so that its tables add nothing to the library's file.
constinit LeakReporter* reporter = nullptr;

class LeakReporter final : public collector::Sampler, public collector::Observer {
 public:
  explicit LeakReporter(collector::Collector& collector) : collector_(collector) {}

  void start(const os::Options& options) {
    samples_.start(options.sample);
    checks_ = options.check;
    if (checks_) census_.watch_for_writes();
    started_at_ = os::now();
    random_ = started_at_;
    command_size_ = os::read_start("/proc/self/cmdline", command_).size();
    parent_ = os::syscall(SYS_getppid);
    file_.name(options.report);
    write(Measuring::always);
  }

  void read_environment() {
    if (const char* const value = std::getenv("PYTHONMALLOC")) python_malloc_ << value;
  }

  size_t next_interval() override {
    if (samples_.is_exact()) return 0;
    sees_every_object = samples_.wants_early_objects();
    return sees_every_object ? 0 : sampling_gap(samples_.mean_gap(), random_bits());
  }

  void on_sample(void* pointer, size_t size) override {
    const heap::Object object = heap::find_object(address_of(pointer));
    if (heap::kind_traits[object.kind].uncollectable && object.kind != heap::kKeptKind) return;
    if (sees_every_object) {
      samples_.note_early_object(object);
      const double draw = static_cast<double>(random_bits()) * 0x1p-64;
      if (draw >= sampling_chance(samples_.mean_gap(), size)) return;
    }
    if (unwinder_state() != Unwinder::ready) [[unlikely]] {
      if (unwinder_state() == Unwinder::loading) return;
      load_unwinder();  // another library's constructor can run before ours
    }
    Stack stack;
    capture_stack(stack);
    if (const KnownStack* known = remember(stack)) samples_.add(object, *known, size);
    if (ignoring_depth > 0) ignore_object(pointer);
    if (checks_) schedule_.note_allocation(size, [&] { inspect(); });
  }

  void scan_roots(trace::Tracer& tracer) override {
    tracer.mark(unwinder_memory());
    mark_ignored_objects(tracer);
  }

  void after_marking(trace::Tracer& /*tracer*/, const collector::CycleInfo& cycle) override {
    heap_bytes_ = collector_.statistics().heap_bytes;
    census_.take(cycle, ending_);
  }

  void after_cycle(const collector::CycleInfo& cycle) override {
    skip_ = cycle.skip;
    if (skip_ == Skip::none) {
      timeline_.add({elapsed_us(), heap_bytes_, cycle.reachable_bytes(),
                     collector_.statistics().reclaimed_bytes, cycle.pause_ns / os::kMicrosecond});
    }
    cycle_ended_at_ = os::now();
    allocated_by_then_ = heap::total_allocated_bytes();
    const bool wanted = census_.take_news() || cycle.trigger == Trigger::request ||
                        cycle.trigger == Trigger::exhaustion;
    if (!ending_ && !is_refreshing && (wanted || writing_.allows())) {
      writing_.spend([&] { write(); });
    }
  }

  // A sign of hidden pointers is written at once: the program may be about to crash.
  void on_free(const heap::Object& object) override {
    stop_ignoring(object);
    if (census_.note_free(object) && checks_) write_unless_ended();
  }

  void in_forked_child() override {
    // Each object is reported once, by the process that allocated it. But a hidden one may be used
    // only in the child.
    if (!checks_) census_.start_afresh();
    schedule_.restart();
    timeline_ = {};
    growth_.restart();
    forget_launches();
    started_at_ = os::now();
    random_ += started_at_;
    parent_ = os::syscall(SYS_getppid);
    ending_ = detached_ = in_handler_ = false;
    signal_ = 0;
    cycle_ended_at_ = 0;
    file_.name(os::options().report);
    if (os::options().report_all) write(Measuring::never);
  }

  bool refresh(Occasion occasion) {
    if (!may_collect()) return false;
    if (occasion == Occasion::exec) return write_unless_ended();
    is_refreshing = true;
    const bool asked = occasion == Occasion::request;
    if (asked || (cycle_is_due() && inspecting_.allows())) {
      inspecting_.spend([&] { inspect(); });
    }
    if ((asked || searching_.allows()) &&
        wants_holders(collector_.statistics(), /*or_stale=*/true)) {
      searching_.spend([&] { find_holders(collector_, samples_); });
    }
    return write_unless_ended(asked ? Measuring::always : Measuring::if_affordable);
  }

  // `signal` is 0 if the process is exiting.
  void end(int signal, bool detached = false) {
    if (!may_collect()) return;
    const bool in_handler = signal != 0 || is_in_signal_handler();
    {
      const collector::Exclusive exclusive;
      if (ending_) return;
      ending_ = true;
      signal_ = signal;
      in_handler_ = in_handler;
      detached_ = detached;
    }
    if (signal == 0) {
      without_stale_words([] { reporter->collector_.collect(Trigger::inspection); });
    } else {
      collector_.collect(Trigger::inspection);
    }
    if (checks_) find_coded_pointers(collector_, samples_);
    if (wants_holders(collector_.statistics(), /*or_stale=*/false))
      find_holders(collector_, samples_);
    const collector::Exclusive exclusive;
    write(Measuring::always);
  }

  void go_on() {
    if (!may_collect()) return;
    const collector::Exclusive exclusive;
    if (!std::exchange(detached_, false)) return;
    ending_ = false;
    write();
  }

  // A child may not have a record yet.
  void keep_open() {
    if (!file_.was_written()) write(Measuring::never, /*even_if_empty=*/true);
    file_.keep_open(collector_);
  }

  const RecordFile& file() const { return file_; }

 private:
  // False in a signal handler that has interrupted the library, and in the child of a vfork.
  bool may_collect() const {
    return os::stop_deferral.depth == 0 && !collector::Exclusive::held_by_caller() &&
           (os::process_id() < 0 || collector_.in_known_process());
  }

  uint64_t random_bits() {
    uint64_t bits = random_.fetch_add(0x9e3779b97f4a7c15, std::memory_order_relaxed);
    for (int round = 0; round < 2; ++round) bits = (bits ^ bits >> 32) * 0xd6e8feb86659fd93;
    return bits ^ bits >> 32;
  }

  // An idle process is left in peace, and one that collects by itself needs no help.
  bool cycle_is_due() const {
    const collector::Exclusive exclusive;
    return cycle_ended_at_ == 0 || (heap::total_allocated_bytes() != allocated_by_then_ &&
                                    os::now() - cycle_ended_at_ > os::options().report_every / 10);
  }

  void inspect() {
    collector_.collect(Trigger::inspection);
    if (!checks_ || census_.watched().objects == 0 || !decoding_.allows()) return;
    bool is_news = false;
    decoding_.spend([&] { is_news = find_coded_pointers(collector_, samples_); });
    if (is_news) write_unless_ended();
  }

  bool has_something_to_report() const {
    const StoreGuard guard;
    for (uint32_t index = 0; index < accounts().size(); ++index) {
      if (accounts()[index].has_signs() || accounts()[index].has_losses()) return true;
    }
    const auto snapshots = growth_.snapshots();
    return std::ranges::any_of(snapshots, [&](const Snapshot& snapshot) {
      return excess(snapshot.resident, snapshots.front().resident) >= kNotableGrowth;
    });
  }

  bool write_unless_ended(Measuring measuring = Measuring::if_affordable) {
    const collector::Exclusive exclusive;
    return !ending_ && write(measuring);
  }

  bool write(Measuring measuring = Measuring::if_affordable, bool even_if_empty = false) {
    if (measuring == Measuring::always ||
        (measuring == Measuring::if_affordable && measuring_.allows())) {
      measuring_.spend([&] { growth_.take_snapshot(collector_.statistics(), elapsed_us()); });
    }
    // A service may run any number of short commands. Under report_all=1 each must be seen.
    if (file_.is_childs() && !os::options().report_all && !has_something_to_report()) {
      if (ending_ ? file_.remove() : !(even_if_empty || is_refreshing || file_.was_written()))
        return true;
    }
    timeline_.include_pause(collector_.statistics().max_pause_ns / os::kMicrosecond);
    const char* const problem = file_.replace([&](int descriptor) {
      return write_record(descriptor, {.process = file_.owner(),
                                       .parent = parent_,
                                       .is_child = file_.is_childs() && !os::options().report_all,
                                       .command = {command_.data(), command_size_},
                                       .elapsed_us = elapsed_us(),
                                       .exited = ending_ && signal_ == 0,
                                       .signal = signal_,
                                       .in_handler = in_handler_,
                                       .detached = detached_,
                                       .python_malloc = python_malloc_.view(),
                                       .skip = skip_,
                                       .bypassed = malloc_is_bypassed,
                                       .sample_bytes = samples_.mean_gap(),
                                       .allocated = schedule_.allocated(),
                                       .watched = census_.watched(),
                                       .timeline = timeline_.moments(),
                                       .snapshots = growth_.snapshots(),
                                       .totals = collector_.statistics()});
    });
    // The refresher's thread has no standard error.
    if (problem != nullptr && !is_refreshing && !std::exchange(warned_, true)) {
      os::warn((Text() << "MSGC_OPTIONS: cannot write the report file (" << problem
                       << "): " << file_.path())
                   .view());
    }
    return problem == nullptr;
  }

  uint64_t elapsed_us() const { return (os::now() - started_at_) / os::kMicrosecond; }

  collector::Collector& collector_;
  Samples samples_;
  Census census_{samples_};
  Timeline timeline_;
  Growth growth_;
  CheckSchedule schedule_;
  RecordFile file_;
  Budget writing_{200, 2 * os::kMillisecond};
  Budget measuring_{200, 20 * os::kMillisecond};
  Budget inspecting_{100, 50 * os::kMillisecond};
  Budget searching_{200, 50 * os::kMillisecond};
  Budget decoding_{10, 20 * os::kMillisecond};
  std::atomic<uint64_t> random_{0};
  std::array<char, 512> command_{};
  size_t command_size_ = 0;
  BoundedText<20> python_malloc_;  // says whether Python's own pools are in use
  uint64_t parent_ = 0;
  uint64_t started_at_ = 0;
  uint64_t cycle_ended_at_ = 0;
  uint64_t allocated_by_then_ = 0;
  uint64_t heap_bytes_ = 0;  // before the sweep
  Skip skip_ = Skip::none;
  bool checks_ = false;
  bool ending_ = false;
  bool in_handler_ = false;
  bool detached_ = false;
  int signal_ = 0;
  bool warned_ = false;
};

// Now, rather than inside some later malloc, when the program may have entered a sandbox.
[[gnu::constructor]] void prepare_early() {
  if (reporter == nullptr) return;
  load_unwinder();
  load_default_suppressions();
  reporter->read_environment();
}

}  // namespace

void start_leak_reports(collector::Collector& collector) {
  if (os::options().report == nullptr) return;
  alignas(LeakReporter) constinit static std::array<char, sizeof(LeakReporter)> room{};
  reporter = new (room.data()) LeakReporter(collector);
  reporter->start(os::options());
  collector::set_sampler(*reporter, /*samples_all=*/os::options().sample == 0);
  // Few of the objects on the path to what grows are samples, so they are named by their sites.
  if (os::options().sample != 0) collector.evidence().start_recording();
  collector.add_observer(*reporter, collector::Observer::Rank::report);
  at_process_end(collector, [] { reporter->end(0); });
}

void note_bypassed_malloc() { malloc_is_bypassed = true; }

bool refresh_record(Occasion occasion) { return reporter->refresh(occasion); }

void write_last_record(int signal) { reporter->end(signal); }

void before_daemon() {
  if (reporter != nullptr && os::options().report_all) reporter->end(0, /*detached=*/true);
}

void after_daemon() {
  if (reporter != nullptr) reporter->go_on();
}

void open_record() { os::syscall(SYS_openat, AT_FDCWD, reporter->file().path(), O_PATH); }

void keep_record_open() {
  const collector::Exclusive exclusive;
  reporter->keep_open();
}

int kept_record_descriptor() { return reporter->file().kept_descriptor(); }

}  // namespace msgc::report
