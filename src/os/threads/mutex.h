// Futexes, and the mutex that is built on one. They need no initialisation, and no TLS.
#pragma once

#include <atomic>
#include <climits>

#include "base/base.h"

namespace msgc::os {

using Futex = std::atomic<uint32_t>;

// Sleeps while `futex` holds `value`, for at most `timeout` nanoseconds if that is not 0. May
// return early.
void futex_wait(const Futex& futex, uint32_t value, uint64_t timeout = 0);
// Returns whether it woke anyone.
bool futex_wake(const Futex& futex, int waiters = INT_MAX);
// Sleeps for about that many nanoseconds.
void nap(uint64_t duration);

// `fork` knows nothing of these, so one may guard only what a child drops, as it does the state of
// a cycle. Everything else takes a Lock.
class Mutex : Pinned {
 public:
  bool try_lock() {
    uint32_t expected = kFree;
    return state_.compare_exchange_strong(expected, kHeld, std::memory_order_acquire);
  }
  void lock() {
    if (!try_lock()) wait();
  }
  void unlock() {
    if (state_.exchange(kFree, std::memory_order_release) == kAwaited) futex_wake(state_, 1);
  }
  // For a thread that would otherwise take the lock again before a sleeper has woken, time after
  // time. It waits a little for the sleeper to have its turn.
  void unlock_and_give_way() {
    uint32_t expected = kHeld;
    if (!state_.compare_exchange_strong(expected, kFree, std::memory_order_release)) give_way();
  }
  bool held() const { return is_held(state_.load(std::memory_order_relaxed)); }

 private:
  // An offered lock is free, and its last holder is waiting to see it taken.
  enum : uint32_t { kFree, kOffered, kHeld, kAwaited };
  static bool is_held(uint32_t state) { return state >= kHeld; }
  void wait();
  void give_way();

  Futex state_{kFree};
};

template <typename AnyLock>
class Guard : Pinned {
 public:
  explicit Guard(AnyLock& lock) : lock_(lock) { lock_.lock(); }
  ~Guard() { lock_.unlock(); }

 private:
  AnyLock& lock_;
};

}  // namespace msgc::os
