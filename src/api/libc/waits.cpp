// Waits for descriptors, signals, semaphores, messages and asynchronous requests, which the kernel
// does not restart after a handler.

#include <linux/futex.h>
#include <netdb.h>

#include "api/libc/effects.h"
#include "api/libc/resume.h"

namespace msgc::api {
namespace {

// An argument of a call that is a relative timeout. It runs from this object's creation.
class Timeout : Pinned {
 public:
  // The kernel counts the last form down in place, but not while the thread is stopped.
  enum Form : uint8_t { milliseconds, constant, in_place };

  Timeout(long& word, Form form)
      : word_(word),
        asked_(word),
        form_(form),
        whole_(form == in_place && word != 0 ? *pointer_to<timespec>(word) : timespec{}),
        stopwatch_(form == milliseconds ? Stopwatch(static_cast<int>(word))
                                        : Stopwatch(pointer_to(word))) {}

  // Makes the argument the time that is left.
  void count_down() {
    if (form_ == milliseconds) {
      word_ = stopwatch_.left_of(static_cast<int>(asked_));
    } else if (form_ == constant) {
      word_ = address_of(stopwatch_.left_of(pointer_to<const timespec>(asked_)));
    } else if (asked_ != 0) {
      *pointer_to<timespec>(asked_) = stopwatch_.left_of(whole_);
    }
  }

 private:
  long& word_;
  long asked_;
  Form form_;
  timespec whole_;
  Stopwatch stopwatch_;
};

// While this lasts, an argument that points to a set of signals points to one without the stop
// signal, which libc keeps out of sets but memset does not.
class StoppableSet : Pinned {
 public:
  explicit StoppableSet(long& word) {
    constexpr os::SignalSet kStop = os::signal_bit(world::kUnblockableSignal);
    const auto* const set = pointer_to<const sigset_t>(word);
    if (set == nullptr || (os::bits_of(*set) & kStop) == 0) return;
    os::bits_of(copy_) = os::bits_of(*set) & ~kStop;
    word = address_of(&copy_);
  }

 private:
  sigset_t copy_;
};

// The system calls take this after each mask. libc's functions ignore it.
constexpr long kMaskSize = sizeof(os::SignalSet);

// A signal that the program ignores stays pending if it comes while signals are held, and epoll,
// unlike poll, would fail for it.
long wait_again(const sigset_t* held, const sigset_t* mask, const auto& call) {
  if (held == nullptr || !world::take_pending_signals(*mask)) return call();
  errno = EINTR;
  return -1;
}

// For a call that takes a mask already.
long resume_masked(const Call& call, Timeout&& timeout, long& mask, long& mask_size) {
  const StoppableSet stoppable(mask);
  const bool has_mask = mask != 0;
  return resume(call.function, call, [&](const sigset_t* held) {
    if (!has_mask) {
      mask = address_of(held);
      mask_size = kMaskSize;
    }
    return wait_again(held, pointer_to<const sigset_t>(mask), [&] {
      timeout.count_down();
      return call();
    });
  });
}

// libc hides from the callers of ppoll and pselect that the kernel changes their timeout.
Timeout::Form form_of_polling(const Call& call) {
  return call.is_raw() ? Timeout::in_place : Timeout::constant;
}

// A program's sandbox may allow a call and forbid its form with a mask.
const void* holder_if_allowed(const Call& call, long masked_form) {
  return os::seccomp_allows(masked_form, {}) ? call.function : nullptr;
}

}  // namespace

long effect::wait(Call& call) { return repeat(call); }

long effect::wait_at_most(Call& call, size_t index) {
  Timeout timeout(call.words[index], Timeout::constant);
  return resume(call, [&] {
    timeout.count_down();
    return call();
  });
}

long effect::poll(Call& call) {
  const int timeout = call.integer(2);
  Stopwatch stopwatch(timeout);
  return resume(call.function, call, [&](const sigset_t* held) {
    if (held == nullptr) return call.with(2, stopwatch.left_of(timeout));
    const timespec whole = os::to_timespec(timeout * os::kMillisecond);
    return call.via(SYS_ppoll, MSGC_NEXT_ADDRESS(ppoll), call.words[0], call.words[1],
                    stopwatch.left_of(timeout < 0 ? nullptr : &whole), held, kMaskSize);
  });
}

long effect::poll_masked(Call& call) {
  return resume_masked(call, {call.words[2], form_of_polling(call)}, call.words[3], call.words[4]);
}

// An interrupted select leaves its sets as they were. Unlike pselect, it reports the time left.
long effect::select(Call& call) {
  auto* const timeout = call.pointer<timeval>(4);
  const timeval asked = timeout != nullptr ? *timeout : timeval{};
  Stopwatch stopwatch(timeout);
  return resume(holder_if_allowed(call, SYS_pselect6), call, [&](const sigset_t* held) {
    const timespec whole{std::min(asked.tv_sec, LONG_MAX / 2) + asked.tv_usec / 1'000'000,
                         asked.tv_usec % 1'000'000 * 1000};
    const auto report_time_left = [&](long rounding) {
      const timespec left = stopwatch.left_of(whole);
      if (timeout != nullptr) *timeout = {left.tv_sec, (left.tv_nsec + rounding) / 1000};
    };
    report_time_left(999);
    if (held == nullptr) return call();
    const Address sized[] = {address_of(held), kMaskSize};
    const long result =
        call.via(SYS_pselect6, MSGC_NEXT_ADDRESS(pselect), call.words[0], call.words[1],
                 call.words[2], call.words[3], stopwatch.left_of(timeout ? &whole : nullptr),
                 call.is_raw() ? address_of(sized) : sized[0]);
    report_time_left(0);
    return result;
  });
}

// The kernel has no room for a seventh argument, so it takes the mask and its size by address.
long effect::select_masked(Call& call) {
  std::array<long, 2> sized{};
  if (call.is_raw()) {
    if (call.words[5] != 0) sized = *call.pointer<decltype(sized)>(5);
    call.words[5] = address_of(&sized);
  }
  return resume_masked(call, {call.words[4], form_of_polling(call)},
                       call.is_raw() ? sized[0] : call.words[5], sized[1]);
}

long effect::await_epoll(Call& call) {
  Timeout timeout(call.words[3], Timeout::milliseconds);
  return resume(holder_if_allowed(call, SYS_epoll_pwait), call, [&](const sigset_t* held) {
    timeout.count_down();
    if (held == nullptr) return call();
    return wait_again(held, held, [&] {
      return call.via(SYS_epoll_pwait, MSGC_NEXT_ADDRESS(epoll_pwait), call.words[0], call.words[1],
                      call.words[2], call.words[3], held, kMaskSize);
    });
  });
}

long effect::await_epoll_masked(Call& call) {
  return resume_masked(call, {call.words[3], Timeout::milliseconds}, call.words[4], call.words[5]);
}

long effect::await_epoll_finely(Call& call) {
  return resume_masked(call, {call.words[3], Timeout::constant}, call.words[4], call.words[5]);
}

long effect::pause(Call& call) {
  return resume(call.function, call, [&](const sigset_t* held) {
    if (held == nullptr) return call();
    return call.via(SYS_ppoll, MSGC_NEXT_ADDRESS(ppoll), nullptr, 0, nullptr, held, kMaskSize);
  });
}

long effect::suspend(Call& call) {
  const StoppableSet stoppable(call.words[0]);
  return resume(call.function, call, [&](const sigset_t*) { return call(); });
}

// sigwait repeats by itself, but must not take the stop signal for one of the program's.
long effect::take_signal(Call& call) {
  const StoppableSet stoppable(call.words[0]);
  return call();
}

long effect::await_signal(Call& call) {
  const StoppableSet stoppable(call.words[0]);
  return repeat(call);
}

long effect::await_signal_timed(Call& call) {
  const StoppableSet stoppable(call.words[0]);
  return wait_at_most(call, 2);
}

long effect::await_futex(Call& call) {
  return (call.integer(1) & FUTEX_CMD_MASK) == FUTEX_WAIT ? wait_at_most(call, 3) : repeat(call);
}

long effect::await_lookups(Call& call) {
  Timeout timeout(call.words[2], Timeout::constant);
  return resume(call, [&] {
    timeout.count_down();
    // The last request may have ended during the stop.
    const long result = call();
    return result == EAI_ALLDONE ? 0 : result;
  });
}

}  // namespace msgc::api
