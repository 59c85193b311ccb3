// Releasing the lock wakes a waiting collector, which tends to take the releasing thread's CPU at
// once. Guile 3.0.8 moves its VM stack under the lock, but stores the new stack pointer just after,
// and crashes if it is stopped in between. So a collection first lets such a thread get that far.
#include "boehm/threads/allocator_lock.h"

#include "boehm/runtime/threads.h"
#include "collector/exclusive.h"
#include "os/clock.h"

using namespace msgc;
using namespace msgc::boehm;

void boehm::let_former_holders_return() {
  constexpr uint64_t kNap = 20 * os::kMicrosecond;
  int naps_left = 2000;
  for_each_thread([&](const Thread& thread) {
    while (&thread != current_thread && load_relaxed(thread.releasing_lock) &&
           thread.suspension == 0 && naps_left-- > 0) {
      os::nap(kNap);
    }
  });
}

namespace {

MSGC_INLINE void release_lock() {
  Thread* const thread = current_thread;
  if (thread == nullptr) return collector::Exclusive::unlock();
  store_relaxed(thread->releasing_lock, true);
  collector::Exclusive::unlock();
  store_relaxed(thread->releasing_lock, false);
}

}  // namespace

MSGC_BOEHM void GC_alloc_lock() { collector::Exclusive::lock(); }
MSGC_BOEHM void GC_alloc_unlock() { release_lock(); }

MSGC_BOEHM void* GC_call_with_alloc_lock(Task task, void* data) {
  collector::Exclusive::lock();
  void* const result = task(data);
  release_lock();
  return result;
}
