// A helper thread that works beside the program, and that can be sent away at any time.
#pragma once

#include "os/threads/helper_thread.h"

namespace msgc::collector {

class Helper : Pinned {
 public:
  // These two are for the holder of the collector's lock. So the body never waits for that lock.
  bool start(void (*body)(void*), void* argument) { return thread_.start(body, argument); }
  // Returns once the body has.
  void dismiss() {
    if (!running()) return;
    dismissed_ = true;
    wake();
    thread_.join();
    dismissed_ = false;
  }

  bool running() const { return thread_.running(); }
  int thread_id() const { return running() ? thread_.id() : 0; }

  // The body asks this often, and returns soon after it is true.
  bool dismissed() const { return dismissed_; }

  // The body reads wake_count(), looks for work, and passes the count to rest(). That returns at
  // once if wake() has been called in between.
  uint32_t wake_count() const { return wakes_; }
  void rest(uint32_t wake_count, uint64_t timeout) const {
    if (!dismissed_) os::futex_wait(wakes_, wake_count, timeout);
  }
  void wake() {
    ++wakes_;
    os::futex_wake(wakes_);
  }

 private:
  os::HelperThread thread_;
  os::Futex wakes_{0};
  std::atomic<bool> dismissed_{false};
};

}  // namespace msgc::collector
