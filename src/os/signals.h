// Signal masks and actions as the kernel has them, including the signals that libc hides.
#pragma once

#include <csignal>
#include <optional>

#include "os/syscall.h"

namespace msgc::os {

using SignalSet = uint64_t;

constexpr SignalSet signal_bit(int number) { return SignalSet{1} << (number - 1); }

// The part of libc's set that the kernel reads.
inline SignalSet& bits_of(sigset_t& set) { return *reinterpret_cast<SignalSet*>(&set); }
inline SignalSet bits_of(const sigset_t& set) { return *reinterpret_cast<const SignalSet*>(&set); }
// The mask that a thread gets when its handler returns.
inline SignalSet& signal_mask_of(ucontext_t& context) { return bits_of(context.uc_sigmask); }

inline SignalSet pending_signals() {
  SignalSet pending = 0;
  syscall(SYS_rt_sigpending, &pending, sizeof pending);
  return pending;
}

// libc's sigaction refuses the signals that it reserves.
struct SignalAction {
  void (*handler)(int, siginfo_t*, void*);
  unsigned long flags;
  void (*restorer)();
  SignalSet mask;

  bool has_handler() const {
    return reinterpret_cast<Address>(handler) > reinterpret_cast<Address>(SIG_IGN);
  }
};

inline std::optional<SignalAction> action_for(int signal) {
  SignalAction action{};
  if (failed(syscall(SYS_rt_sigaction, signal, nullptr, &action, sizeof action.mask)))
    return std::nullopt;
  return action;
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
