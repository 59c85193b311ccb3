// Allocation gives each sampled block a site. After marking, the census charges the unmarked ones
// to their sites. Once the world runs again, the record on disk is replaced.

#include "report/leak_reporter.h"

#include <new>

#include "collector/allocation.h"
#include "collector/collector.h"
#include "collector/statistics.h"
#include "os/file.h"
#include "report/census.h"
#include "report/process_end.h"
#include "report/record_writer.h"
#include "report/sampling.h"
#include "report/stale_words.h"

namespace msgc::report {
namespace {

using collector::Trigger;

// When check= collects: at each of the first allocations, then ever more rarely by count, and in
// between for up to a third of the time.
class CheckSchedule {
 public:
  void note_allocation(size_t size) {
    bytes_.fetch_add(size, std::memory_order_relaxed);
    const uint64_t count = blocks_.fetch_add(1, std::memory_order_relaxed) + 1;
    const bool due = count >= next_due_.load(std::memory_order_relaxed);
    if (!due && (count % 64 != 0 || !budget_.allows())) return;
    if (due) next_due_ = count + count / 16 + 1;
    budget_.spend([] { collector::collect(Trigger::inspection); });
  }

  Tally allocated() const { return {static_cast<double>(bytes_), static_cast<double>(blocks_)}; }

  void restart() { bytes_ = blocks_ = 0; }

 private:
  std::atomic<uint64_t> bytes_{0};
  std::atomic<uint64_t> blocks_{0};
  std::atomic<uint64_t> next_due_{0};
  Budget budget_{3, 0};
};

class LeakReporter final : public collector::Sampler, public collector::Observer {
 public:
  void start(const os::Options& options) {
    samples_.start(options.sample);
    checks_ = options.check;
    if (checks_) census_.watch_for_writes();
    started_at_ = os::now();
    random_ = started_at_;
    const os::File words("/proc/self/cmdline");
    const long size = os::syscall(SYS_read, words.descriptor(), command_.data(), command_.size());
    command_size_ = std::max(size, 0L);
    file_.name(options.report);
    write();
  }

  size_t next_interval() override {
    if (samples_.is_exact()) return 0;
    uint64_t bits = random_.fetch_add(0x9e3779b97f4a7c15, std::memory_order_relaxed);
    for (int round = 0; round < 2; ++round) bits = (bits ^ bits >> 32) * 0xd6e8feb86659fd93;
    return sampling_gap(samples_.mean_gap(), bits ^ bits >> 32);
  }

  void on_sample(void* pointer, size_t size) override {
    const heap::Object object = heap::find_object(address_of(pointer));
    if (heap::kind_traits[object.kind].uncollectable) return;
    if (unwinder_state() != Unwinder::ready) [[unlikely]] {
      if (unwinder_state() == Unwinder::loading) return;
      load_unwinder();  // another library's constructor can run before ours
    }
    Stack stack;
    capture_stack(stack);
    if (const Site* site = site_for(stack)) samples_.add(object, *site, size);
    if (checks_) schedule_.note_allocation(size);
  }

  void scan_roots(collector::Tracer& tracer) override { tracer.mark(unwinder_memory()); }

  void after_marking(collector::Tracer& /*tracer*/, const collector::Cycle& cycle) override {
    heap_bytes_ = collector::statistics().heap_bytes;
    census_.take(cycle, ending_);
  }

  void after_cycle(const collector::Cycle& cycle) override {
    skip_ = cycle.skip;
    if (skip_ == roots::Skip::none) {
      timeline_.add({elapsed_us(), heap_bytes_, cycle.live_bytes,
                     collector::statistics().reclaimed_bytes, cycle.pause_ns / os::kMicrosecond});
    }
    const bool wanted = census_.take_news() || cycle.trigger == Trigger::request ||
                        cycle.trigger == Trigger::exhaustion;
    if (!ending_ && (wanted || writing_.allows())) writing_.spend([&] { write(); });
  }

  // A sign of hidden pointers is written at once: the program may be about to crash.
  void on_free(const heap::Object& object) override {
    if (!census_.note_free(object) || !checks_) return;
    const collector::Exclusive exclusive;
    if (!ending_) write();
  }

  void before_fork() override { store_lock.lock(); }

  void after_fork(bool in_child) override {
    store_lock.unlock();
    if (!in_child) return;
    // Each block is reported once, by the process that allocated it. But a hidden one may be used
    // only in the child.
    if (!checks_) census_.start_afresh();
    schedule_.restart();
    timeline_ = {};
    started_at_ = os::now();
    random_ += started_at_;
    ending_ = false;
    file_.name(os::options().report);
  }

  // Returns false if a signal handler is ending the process from inside the library.
  bool begin_ending() {
    if (os::stop_deferral.depth != 0 || collector::Exclusive::held_by_caller()) return false;
    const collector::Exclusive exclusive;
    ending_ = true;
    return true;
  }

  void write() {
    file_.replace([&](int descriptor) {
      return write_record(descriptor, {.process = file_.owner(),
                                       .command = {command_.data(), command_size_},
                                       .elapsed_us = elapsed_us(),
                                       .exited = ending_,
                                       .skip = skip_,
                                       .sample_bytes = samples_.mean_gap(),
                                       .allocated = schedule_.allocated(),
                                       .watched = census_.watched(),
                                       .timeline = timeline_.moments()});
    });
  }

 private:
  uint64_t elapsed_us() const { return (os::now() - started_at_) / os::kMicrosecond; }

  Samples samples_;
  Census census_{samples_};
  Timeline timeline_;
  CheckSchedule schedule_;
  RecordFile file_;
  Budget writing_{200, 2 * os::kMillisecond};
  std::atomic<uint64_t> random_{0};
  std::array<char, 512> command_{};
  size_t command_size_ = 0;
  uint64_t started_at_ = 0;
  uint64_t heap_bytes_ = 0;  // before the sweep
  roots::Skip skip_ = roots::Skip::none;
  bool checks_ = false;
  bool ending_ = false;
};

// Made only when wanted, so that its tables add nothing to the library's file.
constinit LeakReporter* reporter = nullptr;

void write_last_record() {
  if (!reporter->begin_ending()) return;
  without_stale_words([] { collector::collect(Trigger::inspection); });
  const collector::Exclusive exclusive;
  reporter->write();
}

// Now, rather than inside some later malloc, when the program may have entered a sandbox.
[[gnu::constructor]] void load_unwinder_early() {
  if (reporter != nullptr) load_unwinder();
}

}  // namespace

void start_leak_reports() {
  if (os::options().report == nullptr) return;
  alignas(LeakReporter) constinit static std::array<char, sizeof(LeakReporter)> room{};
  reporter = new (room.data()) LeakReporter;
  reporter->start(os::options());
  collector::set_sampler(*reporter, /*samples_all=*/os::options().sample == 0);
  collector::add_observer(*reporter, collector::Observer::Rank::report);
  at_process_end(write_last_record);
}

}  // namespace msgc::report
