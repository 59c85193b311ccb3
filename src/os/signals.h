// Signal masks as the kernel has them, including the signals that libc hides.
#pragma once

#include <csignal>

#include "os/syscall.h"

namespace msgc::os {

using SignalSet = uint64_t;

constexpr SignalSet signal_bit(int number) { return SignalSet{1} << (number - 1); }

inline SignalSet pending_signals() {
  SignalSet pending = 0;
  syscall(SYS_rt_sigpending, &pending, sizeof pending);
  return pending;
}

class BlockedSignals : Pinned {
 public:
  explicit BlockedSignals(SignalSet signals = ~SignalSet{0})
      : blocked_(
            !failed(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &signals, &saved_, sizeof saved_))) {}
  ~BlockedSignals() {
    if (blocked_) syscall(SYS_rt_sigprocmask, SIG_SETMASK, &saved_, nullptr, sizeof saved_);
  }

  bool ok() const { return blocked_; }
  SignalSet previous() const { return saved_; }

 private:
  SignalSet saved_ = 0;
  bool blocked_;
};

}  // namespace msgc::os
