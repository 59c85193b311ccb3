// Across fork, the calling thread holds every lock of ours, so the child gets a heap that no thread
// was in the middle of changing.
#include <pthread.h>

#include "collector/state.h"
#include "collector/tally.h"
#include "heap/thread_heap.h"
#include "os/syscall.h"

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" void _IO_list_lock();
extern "C" void _IO_list_unlock();
extern "C" void _IO_list_resetlock();
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace msgc::collector {

void before_fork() {
  ensure_started();
  // fork takes this after the handlers. Its holder may be waiting for a stream whose own holder is
  // allocating, so it has to come before our locks, as it comes before those of glibc's malloc.
  _IO_list_lock();
  Exclusive::lock();
  dismiss_helpers();
  for_each_observer([](Observer& observer) { observer.before_fork(); });
  heap::lock_for_fork();
}

void after_fork(bool in_child) {
  heap::unlock_after_fork(in_child);
  if (in_child) {
    state.process = os::process_id();
    roots::forget_other_threads();
    reset_tally();
  }
  for_each_observer([&](Observer& observer) { observer.after_fork(in_child); });
  Exclusive::unlock();
  if (in_child) {
    _IO_list_resetlock();
  } else {
    _IO_list_unlock();
  }
}

void install_fork_handlers() {
  static constinit std::atomic<bool> installed{false};
  if (installed.exchange(true)) return;
  pthread_atfork(
      before_fork, [] { after_fork(false); }, [] { after_fork(true); });
}

}  // namespace msgc::collector
