// Stopping threads at the client's request.
//
// A suspended thread waits in a signal handler that leaves the stop signal unblocked, so
// collections stop and scan it like any other.
#include "boehm/threads/suspension.h"

#include <new>

#include "boehm/marking/marking.h"
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/exclusive.h"
#include "os/clock.h"
#include "os/signals.h"
#include "os/threads/mutex.h"
#include "os/threads/no_stop.h"

using namespace msgc;
using namespace msgc::boehm;

namespace {

enum Suspension : uint32_t { kRunning, kAsked, kSuspended };

void on_suspend_signal(int /*signal*/) {
  // Inside NoStop the thread may hold a lock that others need. It will be asked again.
  if (current_thread == nullptr || os::stop_deferral.depth != 0) return;
  os::Futex& state = current_thread->suspension;
  uint32_t expected = kAsked;
  if (!state.compare_exchange_strong(expected, kSuspended)) return;
  os::futex_wake(state);
  while (state == kSuspended) os::futex_wait(state, kSuspended);
}

void install_suspend_handler() {
  struct sigaction action {};
  action.sa_handler = on_suspend_signal;
  action.sa_flags = SA_RESTART;
  sigfillset(&action.sa_mask);
  sigdelset(&action.sa_mask, stop_signal);
  if (suspend_signal == stop_signal || sigaction(suspend_signal, &action, nullptr) != 0) {
    fail("GC_suspend_thread", "it needs a restart signal of its own that can be handled");
  }
}

world::StoppedThread describe_caller() {
  world::StoppedThread caller{};
  caller.id = os::thread_id();
  return caller;
}

class Stop {
 public:
  explicit Stop(const char* function) : world_(threads_to_stop(), describe_caller()) {
    if (world_.skip() != Skip::none) fail(function, "a thread did not stop");
  }

 private:
  collector::Exclusive exclusive_;
  os::BlockedSignals signals_;
  world::StoppedWorld world_;
};

// The client's own stop, in storage that needs no destructor at exit.
alignas(Stop) constinit std::array<std::byte, sizeof(Stop)> external_storage{};
constinit Stop* external_stop = nullptr;

}  // namespace

void boehm::with_world_stopped(const char* function, FunctionRef<void()> body) {
  const collector::Exclusive exclusive;
  if (external_stop != nullptr || in_pause) return body();
  const Stop stop(function);
  body();
}

MSGC_BOEHM void GC_suspend_thread(pthread_t handle) {
  constexpr uint64_t kRetryAfter = 10 * os::kMillisecond;
  constexpr int kMaxTries = 1000;
  {
    const collector::Exclusive exclusive;
    Thread* const thread = find_thread(handle);
    if (thread == nullptr || thread->suspension != kRunning) return;
    install_suspend_handler();
    thread->suspension = thread->state == Thread::State::finished ? kSuspended : kAsked;
    for (int tries = 0; thread != current_thread && thread->suspension == kAsked; ++tries) {
      if (tries == kMaxTries) fail(__func__, "the thread has blocked the restart signal");
      if (os::failed(os::syscall(SYS_tgkill, os::process_id(), thread->id, suspend_signal))) {
        thread->suspension = kSuspended;  // it has exited
      }
      os::futex_wait(thread->suspension, kAsked, kRetryAfter);
    }
    if (thread != current_thread) return;
  }
  on_suspend_signal(0);
}

MSGC_BOEHM void GC_resume_thread(pthread_t handle) {
  const collector::Exclusive exclusive;
  if (Thread* const thread = find_thread(handle)) {
    thread->suspension = kRunning;
    os::futex_wake(thread->suspension);
  }
}

MSGC_BOEHM int GC_is_thread_suspended(pthread_t handle) {
  const collector::Exclusive exclusive;
  const Thread* const thread = find_thread(handle);
  return thread != nullptr && thread->suspension != kRunning ? 1 : 0;
}

MSGC_BOEHM void GC_stop_world_external() {
  initialize();
  const collector::Exclusive exclusive;
  if (external_stop != nullptr) fail(__func__, "the world is stopped already");
  external_stop = new (external_storage.data()) Stop(__func__);
}

MSGC_BOEHM void GC_start_world_external() {
  if (external_stop == nullptr) fail(__func__, "the world is not stopped");
  std::exchange(external_stop, nullptr)->~Stop();
}
