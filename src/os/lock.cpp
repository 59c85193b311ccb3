#include "os/lock.h"

#include <linux/futex.h>

#include "os/clock.h"
#include "os/syscall.h"

namespace msgc::os {

void futex_wait(const Futex& futex, uint32_t value, uint64_t timeout) {
  const timespec limit = to_timespec(timeout);
  syscall(SYS_futex, &futex, FUTEX_WAIT_PRIVATE, value, timeout != 0 ? &limit : nullptr);
}

void futex_wake(const Futex& futex, int waiters) {
  syscall(SYS_futex, &futex, FUTEX_WAKE_PRIVATE, waiters);
}

void Lock::wait() {
  constexpr int kSpins = 200;  // critical sections are far shorter than a sleep and a wake-up
  for (int spin = 0; spin < kSpins; ++spin) {
    spin_pause();
    if (!held() && try_lock()) return;
  }
  while (state_.exchange(kAwaited, std::memory_order_acquire) != kFree) {
    futex_wait(state_, kAwaited);
  }
}

}  // namespace msgc::os
