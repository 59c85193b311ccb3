#include "os/threads/mutex.h"

#include <linux/futex.h>

#include "arch/cpu.h"
#include "os/clock.h"
#include "os/syscall.h"

namespace msgc::os {

void futex_wait(const Futex& futex, uint32_t value, uint64_t timeout) {
  const timespec limit = to_timespec(timeout);
  syscall(SYS_futex, &futex, FUTEX_WAIT_PRIVATE, value, timeout != 0 ? &limit : nullptr);
}

bool futex_wake(const Futex& futex, int waiters) {
  return syscall(SYS_futex, &futex, FUTEX_WAKE_PRIVATE, waiters) > 0;
}

void nap(uint64_t duration) {
  const Futex never{0};
  futex_wait(never, 0, duration);
}

void Mutex::wait() {
  constexpr int kSpins = 200;  // critical sections are far shorter than a sleep and a wake-up
  for (int spin = 0; spin < kSpins; ++spin) {
    arch::spin_pause();
    if (!held() && try_lock()) return;
  }
  while (is_held(state_.exchange(kAwaited, std::memory_order_acquire))) {
    futex_wait(state_, kAwaited);
  }
}

void Mutex::give_way() {
  constexpr int kMaxNaps = 10;
  state_.store(kOffered, std::memory_order_release);
  if (futex_wake(state_, 1)) {
    for (int naps = 0; naps < kMaxNaps && state_ == kOffered; ++naps) nap(50 * kMicrosecond);
  }
  uint32_t expected = kOffered;
  state_.compare_exchange_strong(expected, kFree);
}

}  // namespace msgc::os
