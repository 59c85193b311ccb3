// The poll, select and epoll families, which the kernel never restarts after a handler.

#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>

#include "api/libc/resume.h"
#include "os/sandbox/seccomp.h"

// New in glibc 2.35.
extern "C" int epoll_pwait2(int, epoll_event*, int, const timespec*, const sigset_t*);

namespace msgc::api {
namespace {

// A signal that the program ignores stays pending if it comes while signals are held, and epoll,
// unlike poll, would fail for it.
int wait_again(const sigset_t* held, const sigset_t* mask, auto call) {
  if (held == nullptr || !world::take_pending_signals(*mask)) return call();
  errno = EINTR;
  return -1;
}

// For a function that takes a mask already: call(timeout, mask).
MSGC_INLINE int resume_masked(const void* holder, auto timeout, const sigset_t* mask, auto call) {
  const StoppableSet stoppable(mask);
  Stopwatch stopwatch(timeout);
  return resume(
      holder, [&] { return call(timeout, stoppable.get()); },
      [&](const sigset_t* held) {
        const sigset_t* const set = mask != nullptr ? stoppable.get() : held;
        return wait_again(held, set, [&] { return call(stopwatch.left_of(timeout), set); });
      });
}

// A program's sandbox may allow a call and forbid its form with a mask.
const void* holder_if_allowed(const void* function, long masked_form) {
  return os::seccomp_allows(masked_form, {}) ? function : nullptr;
}

int poll_through(pollfd* entries, nfds_t count, int timeout) {
  const auto next = MSGC_NEXT(poll);
  Stopwatch stopwatch(timeout);
  return resume(
      reinterpret_cast<void*>(next), [&] { return next(entries, count, timeout); },
      [&](const sigset_t* held) {
        if (held == nullptr) return next(entries, count, stopwatch.left_of(timeout));
        const timespec whole = os::to_timespec(timeout * os::kMillisecond);
        return MSGC_NEXT(ppoll)(entries, count, stopwatch.left_of(timeout < 0 ? nullptr : &whole),
                                held);
      });
}

int ppoll_through(pollfd* entries, nfds_t count, const timespec* timeout, const sigset_t* mask) {
  const auto next = MSGC_NEXT(ppoll);
  return resume_masked(reinterpret_cast<void*>(next), timeout, mask,
                       [&](auto left, auto set) { return next(entries, count, left, set); });
}

}  // namespace

MSGC_WRAPPER int poll(pollfd* entries, nfds_t count, int timeout) {
  return poll_through(entries, count, timeout);
}

MSGC_WRAPPER int __poll_chk(pollfd* entries, nfds_t count, int timeout, size_t room) {
  if (room / sizeof *entries < count) __chk_fail();
  return poll_through(entries, count, timeout);
}

MSGC_WRAPPER int ppoll(pollfd* entries, nfds_t count, const timespec* timeout,
                       const sigset_t* mask) {
  return ppoll_through(entries, count, timeout, mask);
}

MSGC_WRAPPER int __ppoll_chk(pollfd* entries, nfds_t count, const timespec* timeout,
                             const sigset_t* mask, size_t room) {
  if (room / sizeof *entries < count) __chk_fail();
  return ppoll_through(entries, count, timeout, mask);
}

// An interrupted select leaves its sets as they were. Unlike pselect, it reports the time left.
MSGC_WRAPPER int select(int count, fd_set* readable, fd_set* writable, fd_set* exceptional,
                        timeval* timeout) {
  const auto next = MSGC_NEXT(select);
  const timeval asked = timeout != nullptr ? *timeout : timeval{};
  Stopwatch stopwatch(timeout);
  const auto again = [&](const sigset_t* held) {
    const timespec whole{std::min(asked.tv_sec, LONG_MAX / 2) + asked.tv_usec / 1'000'000,
                         asked.tv_usec % 1'000'000 * 1000};
    const auto report_time_left = [&](long rounding) {
      const timespec left = stopwatch.left_of(whole);
      if (timeout != nullptr) *timeout = {left.tv_sec, (left.tv_nsec + rounding) / 1000};
    };
    report_time_left(999);
    if (held == nullptr) return next(count, readable, writable, exceptional, timeout);
    const int result = MSGC_NEXT(pselect)(count, readable, writable, exceptional,
                                          stopwatch.left_of(timeout ? &whole : nullptr), held);
    report_time_left(0);
    return result;
  };
  return resume(
      holder_if_allowed(reinterpret_cast<void*>(next), SYS_pselect6),
      [&] { return next(count, readable, writable, exceptional, timeout); }, again);
}

MSGC_WRAPPER int pselect(int count, fd_set* readable, fd_set* writable, fd_set* exceptional,
                         const timespec* timeout, const sigset_t* mask) {
  const auto next = MSGC_NEXT(pselect);
  return resume_masked(reinterpret_cast<void*>(next), timeout, mask, [&](auto left, auto set) {
    return next(count, readable, writable, exceptional, left, set);
  });
}

MSGC_WRAPPER int epoll_wait(int epoll, epoll_event* events, int room, int timeout) {
  const auto next = MSGC_NEXT(epoll_wait);
  const Stopwatch stopwatch(timeout);
  return resume(
      holder_if_allowed(reinterpret_cast<void*>(next), SYS_epoll_pwait),
      [&] { return next(epoll, events, room, timeout); },
      [&](const sigset_t* held) {
        const int left = stopwatch.left_of(timeout);
        if (held == nullptr) return next(epoll, events, room, left);
        return wait_again(held, held,
                          [&] { return MSGC_NEXT(epoll_pwait)(epoll, events, room, left, held); });
      });
}

MSGC_WRAPPER int epoll_pwait(int epoll, epoll_event* events, int room, int timeout,
                             const sigset_t* mask) {
  const auto next = MSGC_NEXT(epoll_pwait);
  return resume_masked(reinterpret_cast<void*>(next), timeout, mask,
                       [&](auto left, auto set) { return next(epoll, events, room, left, set); });
}

MSGC_WRAPPER int epoll_pwait2(int epoll, epoll_event* events, int room, const timespec* timeout,
                              const sigset_t* mask) {
  const auto next = MSGC_NEXT(epoll_pwait2);
  return resume_masked(reinterpret_cast<void*>(next), timeout, mask,
                       [&](auto left, auto set) { return next(epoll, events, room, left, set); });
}

}  // namespace msgc::api
