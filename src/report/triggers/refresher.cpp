#include "report/triggers/refresher.h"

#include <sys/prctl.h>

#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/signals.h"
#include "os/threads/no_stop.h"
#include "os/threads/threads.h"
#include "report/analysis/static_tls.h"
#include "report/leak_reporter.h"
#include "report/process/process_end.h"
#include "report/triggers/dump_protocol.h"

namespace msgc::report {
namespace {

constexpr uint64_t kQuietTime = 100 * os::kMillisecond;

constinit os::Worker thread{os::Worker::Stay::resident};
constinit std::atomic<int> its_process{0};
constinit os::Futex is_set_up{0};
constinit os::Futex is_working{0};
constinit std::atomic<uint64_t> quiet_until{0};
constinit collector::Collector* owner = nullptr;  // null unless it is enabled
constinit std::atomic<unsigned> interludes{0};
constinit std::atomic<int> fatal_signal{0};
// These outlast the thread, so that a program that often changes its user still has its ticks.
constinit uint64_t started_at = 0;
constinit uint64_t next_tick = 0;

struct Working : Pinned {
  Working() { is_working = 1; }
  ~Working() {
    is_working = 0;
    os::futex_wake(is_working);
  }
};

// The child of a fork that ran no handlers has no thread, whatever it has inherited.
bool thread_exists() { return thread.running() && its_process == os::process_id(); }

void wake() { os::syscall(SYS_tgkill, its_process.load(), thread.id(), kWakeSignal); }

// The first ticks come sooner, for a process that grows too fast to see a whole period.
void schedule_tick() {
  const uint64_t now = os::now(), period = os::options().report_every;
  next_tick = now + std::min(period, std::max(os::kSecond, (now - started_at) / 2));
}

// Returns the kernel's result: kWakeSignal, or a negated error number.
long await_request() {
  const os::SignalSet wanted = os::signal_bit(kWakeSignal);
  const timespec timeout = os::to_timespec(excess(next_tick, os::now()));
  const bool has_timer = os::options().report_every != 0;
  return os::syscall(SYS_rt_sigtimedwait, &wanted, nullptr, has_timer ? &timeout : nullptr,
                     sizeof wanted);
}

void answer_request(unsigned count) {
  os::syscall(SYS_close, 0);
  const bool written = refresh_record(Occasion::request);
  open_record();
  BoundedText<15> name;
  name << kReporterName << std::string_view(written ? &kWritten : &kNotWritten, 1) << count % 1000;
  os::syscall(SYS_prctl, PR_SET_NAME, name.c_str());
}

// A program whose last thread leaves by the raw system call must still end.
bool is_left_alone() {
  return os::thread_count() == 2U && os::state_of(os::process_id()) == os::ThreadState::inert;
}

void serve(void* /*unused*/) {
  initialize_own_tls();
  // With a table of its own, the thread never takes a number that the program is about to get.
  const bool has_own = os::take_private_table(kept_record_descriptor());
  is_set_up = 1;
  os::futex_wake(is_set_up);
  if (!has_own) return;
  os::syscall(SYS_prctl, PR_SET_NAME, kReporterName.data());
  for (unsigned requests = 0; interludes == 0 && fatal_signal == 0;) {
    const long result = await_request();
    if (interludes != 0 || fatal_signal != 0) break;
    const Working working;
    if (os::now() < quiet_until) os::nap(kQuietTime);
    if (result == kWakeSignal) {
      answer_request(++requests);
    } else if (result == -EAGAIN && !is_left_alone()) {
      refresh_record(Occasion::timer);
      schedule_tick();
    } else if (result != -EINTR) {
      return;
    }
  }
  if (fatal_signal == 0) return;
  write_last_record(fatal_signal);
  die_by(fatal_signal);
}

void start_thread() {
  const collector::Exclusive no_stop;
  its_process = os::process_id();
  is_set_up = 0;
  if (!thread.start(serve, nullptr)) return;
  // Its table starts as a copy of the program's, so until then a close would not take effect.
  while (is_set_up == 0) os::futex_wait(is_set_up, 0);
}

void start_afresh() {
  started_at = os::now();
  schedule_tick();
  start_thread();
}

class ForkWatcher final : public collector::Observer {
  void in_forked_child() override {
    is_working = interludes = 0;
    fatal_signal = 0;
    start_afresh();
  }
};

constinit ForkWatcher fork_watcher;

}  // namespace

void start_refresher(collector::Collector& collector) {
  if (os::options().report == nullptr || !find_static_tls()) return;
  owner = &collector;
  collector.add_observer(fork_watcher, collector::Observer::Rank::report);
  start_afresh();
}

void quieten_refresher() {
  if (!thread_exists()) return;
  for (;; os::futex_wait(is_working, 1)) {
    quiet_until = os::now() + kQuietTime;
    if (is_working == 0) return;
  }
}

bool refresh_and_die(int signal) {
  if (!thread_exists() || interludes != 0) return false;
  int none = 0;
  fatal_signal.compare_exchange_strong(none, signal);
  wake();
  return true;
}

Interlude::Interlude()
    : active_(owner != nullptr && os::stop_deferral.depth == 0 &&
              !collector::Exclusive::held_by_caller() && owner->in_known_process()) {
  if (!active_) return;
  {
    const collector::Exclusive no_start;
    ++interludes;
  }
  if (thread_exists()) {
    wake();
    thread.join_fully();
  }
  keep_record_open();
}

Interlude::~Interlude() {
  if (!active_) return;
  const collector::Exclusive exclusive;
  if (--interludes == 0) start_thread();
}

}  // namespace msgc::report
