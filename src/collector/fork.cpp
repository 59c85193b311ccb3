// Across fork, the calling thread holds every lock of ours, so the child gets a heap that no thread
// was in the middle of changing.
#include "collector/collector.h"
#include "collector/workspace.h"
#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "os/files/descriptors.h"
#include "os/libc.h"
#include "os/syscall.h"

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

}  // namespace

bool Collector::in_known_process() {
  ensure_started();
  return os::process_id() == process_;
}

void Collector::become_known_process() {
  os::Worker::forget_all();
  if (is_busy()) {
    // The workers were in the middle of anything, so the child's first cycle gets a new workspace.
    cycle()->drop_modes();
    heap::PinnedBlocks::end_all();  // the judge may have had them pinned too
    workspace_ = nullptr;
    is_busy_ = false;
    has_stale_marks_ = true;
  }
  heap::park_heaps_of_parent();
  process_ = os::process_id();
  os::adopt_zone();
  world::forget_other_threads();
  context_.tally.reset();
}

// Nothing was locked for such a fork, so the heap is sound only if no other thread could have been
// changing it. The parent is checked because a vfork child of the copy sees the same memory.
bool Collector::know_or_adopt_process() {
  if (in_known_process()) return true;
  if (!os::zone_was_copied() || os::syscall(SYS_getppid) != process_ || os::Worker::any_running() ||
      is_busy() || os::libc_has_had_threads()) {
    return false;
  }
  become_known_process();
  return true;
}

void Collector::before_fork() {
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
    while (!Exclusive::try_lock()) {
      _IO_list_unlock();
      Exclusive::lock();
      Exclusive::unlock();
      _IO_list_lock();
    }
  }
  // A program with one thread may check that it has no other, as Python does. In any other a cycle
  // that is under way goes on, since giving it up too often ends in a long pause.
  if (os::has_process_to_itself()) {
    dismiss_workers();
    // However often it forks, half of its slow paths go to the pacer.
    if (slow_paths_since_fork_ >= 2 * kQuietSlowPaths) slow_paths_since_fork_ = 0;
  } else if (!is_busy() && in_known_process()) {
    settle();
  }
  finish_scavenging();
  for (os::Lock::lock_all(); heap::pool_is_releasing(); os::Lock::lock_all()) {
    os::Lock::unlock_all();
    os::syscall(SYS_sched_yield);
  }
}

void Collector::after_fork(bool in_child) {
  if (forks_inside_allocator()) return;
  os::Lock::unlock_all();
  if (in_child) {
    become_known_process();
    observers().for_each([](Observer& observer) { observer.in_forked_child(); });
  }
  Exclusive::unlock();
  if (in_child) {
    _IO_list_resetlock();
  } else {
    _IO_list_unlock();
  }
}

}  // namespace msgc::collector
