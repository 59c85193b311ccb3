// Across fork, the calling thread holds every lock of ours, so the child gets a heap that no thread
// was in the middle of changing.
#include "collector/fork.h"

#include <pthread.h>

#include "collector/state.h"
#include "collector/tally.h"
#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "os/libc.h"
#include "os/syscall.h"
#include "os/threads/helper_thread.h"
#include "sites/evidence.h"

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" void _IO_list_lock();
extern "C" void _IO_list_unlock();
extern "C" void _IO_list_resetlock();
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace msgc::collector {

namespace {

// A signal handler may have interrupted a thread that holds one of the heap's locks. Nothing is
// locked then, and the child is like that of _Fork.
bool forks_inside_allocator() { return os::stop_deferral.depth != 0; }

// The helpers were in the middle of anything, so the child's first cycle makes a new collection.
void drop_parents_cycle() {
  os::HelperThread::forget_all();
  if (!state.cycle_under_way) return;
  std::exchange(state.collection, nullptr)->drop_modes();
  heap::PinnedBlocks::end_all();  // the judge may have had them pinned too
  state.has_stale_marks = true;
}

void become_known_process() {
  drop_parents_cycle();
  heap::park_heaps_of_parent();
  state.process = os::process_id();
  os::adopt_zone();
  world::forget_other_threads();
  reset_tally();
}

}  // namespace

// Nothing was locked for such a fork, so the heap is sound only if no other thread could have been
// changing it. The parent is checked because a vfork child of the copy sees the same memory.
bool know_or_adopt_process() {
  if (in_known_process()) return true;
  if (!os::zone_was_copied() || os::syscall(SYS_getppid) != state.process ||
      os::HelperThread::any_running() || state.cycle_under_way || os::libc_has_had_threads()) {
    return false;
  }
  become_known_process();
  return true;
}

void before_fork() {
  ensure_started();
  if (forks_inside_allocator()) return;
  // fork takes this after the handlers. Its holder may be waiting for a stream whose own holder is
  // allocating, so it has to come before our locks, as it comes before those of glibc's malloc.
  // But the holder of the collector's lock may be calling the program, which may open a stream, so
  // the wait for that lock is made without this one.
  _IO_list_lock();
  if (Exclusive::held_by_caller()) {
    Exclusive::lock();
  } else {
    while (!try_lock_exclusive()) {
      _IO_list_unlock();
      Exclusive::lock();
      Exclusive::unlock();
      _IO_list_lock();
    }
  }
  // A cycle that is under way goes on, or one in a program that forks often would never end.
  if (!state.cycle_under_way) dismiss_helpers();
  for (os::Lock::lock_all(); heap::pool_is_releasing(); os::Lock::lock_all()) {
    os::Lock::unlock_all();
    os::syscall(SYS_sched_yield);
  }
}

void after_fork(bool in_child) {
  if (forks_inside_allocator()) return;
  os::Lock::unlock_all();
  if (in_child) {
    become_known_process();
    for_each_observer([](Observer& observer) { observer.in_forked_child(); });
  }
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
