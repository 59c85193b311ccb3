#include "os/files/descriptors.h"

#include <linux/close_range.h>

#include "os/clock.h"
#include "os/files/open_file.h"
#include "os/files/table.h"
#include "os/signals.h"
#include "os/threads/lock.h"
#include "os/threads/thread_count.h"

namespace msgc::os {
namespace {

constinit std::atomic<bool> is_forbidden{false};
constinit thread_local bool awaits_keeper = false;

// Tells a program that is busy from one that only waits.
class Activity {
 public:
  void note() { busy_at_ = now(); }
  bool has_ceased() {
    constexpr uint64_t kIdleShare = 100;  // it has used less than one part in this many of a CPU
    const uint64_t time = now(), used = process_cpu_time() - thread_cpu_time();
    const uint64_t elapsed = time - std::exchange(looked_at_, time);
    if (excess(used, std::exchange(used_, used)) * kIdleShare > elapsed) busy_at_ = time;
    return time - busy_at_ > kSecond;
  }

 private:
  uint64_t busy_at_ = 0;
  uint64_t looked_at_ = 0;
  uint64_t used_ = 0;
};

class Keeper {
 public:
  void reserve() { worker_.reserve(); }
  bool exists() const { return worker_.running(); }

  bool run(FunctionRef<void()> body) {
    if (std::exchange(awaits_keeper, true)) return false;  // a signal handler has interrupted it
    const bool has_run = hand_over(body);
    awaits_keeper = false;
    return has_run;
  }

 private:
  static constexpr uint64_t kBetweenLooks = 100 * kMillisecond;

  bool hand_over(FunctionRef<void()> body) {
    const NoStop no_stop;
    const Guard guard(lock_);
    const bool is_serving = process_ != 0 && worker_.running();
    // The child of a vfork, or of a fork that ran no handlers, sees its parent's keeper.
    if (is_serving && process_ != process_id()) return false;
    job_ = &body;
    has_job_ = 1;
    if (is_serving) {
      worker_.wake();
    } else if (!start()) {
      return false;
    }
    while (has_job_ != 0) futex_wait(has_job_, 1);
    return process_ != 0;
  }

  // Before Linux 5.9 a table can only be copied whole, which holds its descriptors for longer.
  bool start() {
    if (is_forbidden) return false;
    copies_table_ = failed(syscall(SYS_close_range, ~0U, ~0U, 0));
    process_ = process_id();
    return worker_.start([](void* self) { static_cast<Keeper*>(self)->serve(); }, this,
                         copies_table_ ? Worker::Table::copied : Worker::Table::shared);
  }

  void serve() {
    if (!(copies_table_ ? close_copied_descriptors() : take_private_table())) {
      process_ = 0;
      return finish_job();
    }
    for (Activity activity;;) {
      const uint32_t wake_count = worker_.wake_count();
      if (has_job_ != 0) {
        (*job_)();
        finish_job();
        activity.note();
      } else if ((worker_.cancelled() || !is_needed(activity)) && lock_.try_lock()) {
        process_ = 0;
        return lock_.unlock();
      }
      worker_.rest(wake_count, kBetweenLooks);
    }
  }

  void finish_job() {
    has_job_ = 0;
    futex_wake(has_job_);
  }

  bool is_needed(Activity& activity) const {
    return Worker::any_running(&worker_) || (program_thread_count() > 1 && !activity.has_ceased());
  }

  Worker worker_;
  Lock lock_{Rank::descriptors};  // held by the thread whose job it is
  int process_ = 0;               // in which it takes jobs; 0 once it is leaving
  bool copies_table_ = false;
  const FunctionRef<void()>* job_ = nullptr;
  Futex has_job_{0};
};

constinit Keeper keeper;

// Runs `body` here if that is safe. Or else `elsewhere` does, if it can.
bool here_or(FunctionRef<void()> body, FunctionRef<bool()> elsewhere) {
  if (may_open_files()) return body(), true;
  if (!has_process_to_itself()) {
    if (elsewhere()) return true;
    if (Worker::current() != nullptr || NoWorkers::active()) return false;
  }
  const BlockedSignals no_handlers;
  const StoppedThreads stopped(StoppedThreads::kAll);
  body();
  return true;
}

}  // namespace

void prepare_descriptors() { keeper.reserve(); }

bool needs_new_keeper() { return !keeper.exists() && !is_forbidden && !has_process_to_itself(); }

bool has_process_to_itself() {
  const size_t others = excess(program_thread_count(), Worker::current() == nullptr ? 1 : 0);
  return others <= StoppedThreads::count();
}

bool with_descriptors(FunctionRef<void()> body) {
  return here_or(body, [&] { return keeper.run(body); });
}

// The keeper must stay free, since the holder of a lock that `body` wants may be waiting for it.
bool with_descriptors_at_length(FunctionRef<void()> body) {
  static constinit Worker worker;
  return here_or(body, [&] {
    const auto run = [](void* work) { (*static_cast<FunctionRef<void()>*>(work))(); };
    const bool started = start_with_private_table(worker, run, &body);
    worker.join();
    return started;
  });
}

bool with_private_descriptors(FunctionRef<void()> body) {
  return table_access.is_private ? (body(), true) : keeper.run(body);
}

bool start_with_private_table(Worker& worker, Worker::Task task, void* argument) {
  worker.join();  // its last task may be waiting for the keeper
  bool started = false;
  with_private_descriptors([&] { started = worker.start(task, argument); });
  return started;
}

// The keeper starts now, while this thread of the program waits.
bool start_with_programs_table(Worker& worker, Worker::Task task, void* argument) {
  if (!worker.start(task, argument)) return false;
  with_private_descriptors([] {});
  return true;
}

bool take_private_table(int kept) {
  table_access.is_private = !is_forbidden &&
                            !failed(syscall(SYS_close_range, kept + 1, ~0U, CLOSE_RANGE_UNSHARE)) &&
                            (kept <= 0 || !failed(syscall(SYS_close_range, 0, kept - 1, 0)));
  return table_access.is_private;
}

void forbid_private_tables() { is_forbidden = true; }

}  // namespace msgc::os
